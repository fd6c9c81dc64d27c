package calls

import "encoding/json"

// A request is an event that a MESSAGE makes, with or without a call. Whatever serve returns is its Reply.
type request interface{ serve(*Group) *Refusal }

// lastingState is what outlives a group's calls. The group is kept for as long as any of it is set, and
// nobody is told of a change to it before that is stored. A list or a map here needs omitempty.
type lastingState struct {
	Priority priority `json:"Priority"`
	// Alerts lists a user from an authorised emergency alert until it is cancelled.
	Alerts []ID `json:"Alerts,omitempty"`
}

var nothingLasting = newLastingState().lastingText()

func newLastingState() lastingState {
	return lastingState{Priority: priority{State: priorityTable.New()}}
}

func (s lastingState) lastingText() string {
	data, _ := json.Marshal(s) // plain data
	return string(data)
}
