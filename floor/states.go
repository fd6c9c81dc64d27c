package floor

import "github.com/isfocus/mcptt/internal/base/machine"

type (
	state string
	input string
	row   = machine.Row[state, input]
	fsm   = machine.Machine[state, input]
)

const (
	startStop state = "Start-stop"
	releasing state = "Releasing"

	floorInitialising state = "Floor Initialising"
	floorIdle         state = "Floor Idle"
	floorTaken        state = "Floor Taken"
	pendingRevoke     state = "pending Floor Revoke"

	initiating   state = "not permitted and initiating"
	listensIdle  state = "not permitted and Floor Idle"
	listensTaken state = "not permitted and Floor Taken"
	sendsMedia   state = "not permitted but sends media"
	permitted    state = "permitted"

	noPermission  state = "has no permission"
	hasAsked      state = "has asked"
	talksOn       state = "talks on after hand-over"
	hasPermission state = "has permission"
)

const (
	onStart       input = "start"
	onInitialise  input = "initialise"
	onInitialised input = "initialised"
	onGrant       input = "grant"
	onRevoke      input = "revoke"
	onIdle        input = "floor idle"
	onTaken       input = "floor taken"
	onOthersTalk  input = "others talk on"
	onMedia       input = "media"
	onRequest     input = "request"
	onHandOver    input = "hand-over"
	onDisplaced   input = "displaced"
	onEnd         input = "end"
	onRelease     input = "release"
)

// arbitrationTable is general floor control operation (TS 24.380 6.3.4). With several talkers, it
// is pending Floor Revoke while any of them is.
var arbitrationTable = machine.Define("floor arbitration", startStop, []row{
	{From: []state{startStop}, Event: onStart, To: floorIdle},
	{From: []state{startStop}, Event: onInitialise, To: floorInitialising},
	{From: []state{floorInitialising}, Event: onInitialised, To: floorIdle},
	{From: []state{floorIdle, floorTaken}, Event: onGrant, To: floorTaken},
	{From: []state{pendingRevoke}, Event: onGrant, To: pendingRevoke},
	{From: []state{floorTaken, pendingRevoke}, Event: onRevoke, To: pendingRevoke},
	{From: []state{floorTaken, pendingRevoke}, Event: onOthersTalk, To: floorTaken},
	{From: []state{floorTaken, pendingRevoke}, Event: onIdle, To: floorIdle},
	{From: []state{floorInitialising, floorIdle, floorTaken, pendingRevoke}, Event: onRelease, To: releasing},
})

// participantTable is floor control operation towards one participant (TS 24.380 6.3.5).
var participantTable = machine.Define("floor participant", startStop, []row{
	{From: []state{startStop}, Event: onInitialise, To: initiating},
	{From: []state{startStop, initiating, listensTaken, sendsMedia, permitted, pendingRevoke}, Event: onIdle, To: listensIdle},
	{From: []state{startStop, initiating, listensIdle, sendsMedia, permitted, pendingRevoke}, Event: onTaken, To: listensTaken},
	{From: []state{listensIdle, listensTaken, sendsMedia}, Event: onGrant, To: permitted},
	{From: []state{listensIdle, listensTaken}, Event: onMedia, To: sendsMedia},
	{From: []state{permitted}, Event: onRevoke, To: pendingRevoke},
	{From: []state{initiating, listensIdle, listensTaken, sendsMedia, permitted, pendingRevoke}, Event: onRelease, To: releasing},
})

// nonControllingTable is the floor as a non-controlling function knows it (TS 24.380 6.5.4).
var nonControllingTable = machine.Define("non-controlling floor", floorIdle, []row{
	{From: []state{floorIdle}, Event: onTaken, To: floorTaken},
	{From: []state{floorTaken}, Event: onIdle, To: floorIdle},
	{From: []state{floorIdle, floorTaken}, Event: onRelease, To: releasing},
})

// localTable is a non-controlling function's operation towards one participant (TS 24.380 6.5.5).
// It has two states more than the standard, so that only a wanted grant opens the media path, and
// a talker is not cut off by the hand-over itself.
var localTable = machine.Define("non-controlling floor participant", noPermission, []row{
	{From: []state{noPermission}, Event: onRequest, To: hasAsked},
	{From: []state{noPermission}, Event: onHandOver, To: talksOn},
	{From: []state{talksOn}, Event: onDisplaced, To: hasAsked},
	{From: []state{hasAsked, talksOn}, Event: onGrant, To: hasPermission},
	{From: []state{hasAsked, talksOn, hasPermission}, Event: onEnd, To: noPermission},
	{From: []state{noPermission}, Event: onRelease, To: releasing},
})
