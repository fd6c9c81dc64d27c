package explore

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

// A group is a name that can be called, and the users for whom that makes sense.
type group struct {
	name    string
	chat    bool
	members []string
	lasting bool // no timer ends its calls before a calm is over
}

// verb returns the word by which a client comes into the group's call.
func (g group) verb() string {
	if g.chat {
		return " joins "
	}
	return " calls "
}

// A stage is the declarations of a seed, and the names in them.
type stage struct {
	*rand.Rand     // makes every choice of the seed
	declarations   []scenario.Step
	servers        []string
	users          []string
	groups         []group // ordinary ones
	temporary      *group
	fallback       group // has everyone and no limit, for a call that the others will not give
	patchesLast    bool  // the calls of a regroup are lasting
	mobile         bool  // its clients have all kinds of network, and change them
	tokens         bool  // the servers ask for access tokens
	proxy          proxy
	aliceBehindNAT bool // so others may share her address
	stored         bool // the servers have stores, and so may crash
}

func (s *stage) chance(percent int) bool { return s.IntN(100) < percent }

func (s *stage) oneOf(choices ...string) string { return choices[s.IntN(len(choices))] }

// maybe returns the text some of the time, with a space before it.
func (s *stage) maybe(percent int, text string) string {
	if s.chance(percent) {
		return " " + text
	}
	return ""
}

func (s *stage) some(percent int, all []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(string) bool { return !s.chance(percent) })
}

func (s *stage) declare(line string, keys ...string) {
	keys = slices.DeleteFunc(keys, func(key string) bool { return key == "" })
	s.declarations = append(s.declarations, scenario.Step{Words: strings.Fields(line), Mapping: strings.Join(keys, ", ")})
}

// key returns an entry of a mapping some of the time.
func (s *stage) key(percent int, name string, values ...string) string {
	if s.chance(percent) {
		return name + ": " + s.oneOf(values...)
	}
	return ""
}

func list(items []string) string { return "[" + strings.Join(items, ", ") + "]" }

// newStage keeps a world small: faults show in the ways that few parties can meet, and many seeds find more than large ones.
func newStage(seed uint64) *stage {
	s := &stage{Rand: rand.New(rand.NewPCG(seed, 0)), servers: []string{"server"}, users: []string{"alice", "bob", "carol"}}
	s.declare("seed " + strconv.FormatUint(seed, 10) + s.maybe(70, "shuffled"))
	s.declare("invariants")
	s.stored = s.chance(35)
	if s.chance(30) {
		s.servers = append(s.servers, "partner")
		s.users = []string{"alice", "bob", "dave@partner", "erin@partner"}[:3+s.IntN(2)]
	} else {
		s.addUser()
	}
	s.mobile, s.tokens = s.chance(65), s.chance(30)
	for _, name := range s.servers {
		s.declareServer(name)
	}
	s.declareProxy()
	s.declareGroups()
	for _, name := range s.users {
		s.declareUser(name)
	}
	if s.chance(25) {
		s.declareClient("bob/2")
	}
	return s
}

// addUser gives a lone server a fourth user some of the time: behind a peer, or its own.
func (s *stage) addUser() {
	if s.chance(30) {
		s.declare("peer ims")
		s.users = append(s.users, "frank@ims")
	} else if s.chance(30) {
		s.users = append(s.users, "grace")
	}
}

// The times are few and round, as are those of the actions, so that timers often fire as messages come.
func (s *stage) declareServer(name string) {
	var store string
	if s.stored {
		store = "store: " + s.oneOf("0s", "5ms", "5ms")
	}
	var tokens string
	if s.tokens {
		tokens = "tokens: true"
	}
	s.declare("server "+name, store, tokens, s.key(80, "ring_timeout", "10s"), s.key(5, "port_blocks", "1", "2"))
	private := s.oneOf("2s", "5s", "10m")
	s.declare("service "+name, "c7: 2", "private_hang_time: 10m", "private_with_floor: "+private, "private_without_floor: "+private,
		s.key(50, "tng2", "1s", "3s", "10s", "10m"), s.key(50, "t1", "1s"), s.key(30, "t2", "200ms", "1s"), s.key(30, "t3", "100ms", "1s"),
		s.key(15, "queue_depth", "1"))
	s.declare("policy "+name, s.key(60, "preempt_priority", "1", "5"), s.key(25, "dual_floor", "true"),
		s.key(15, "release_when_initiator_leaves", "true"), s.key(40, "evict_lower_priority", "true"))
}

func (s *stage) declareGroups() {
	names := []string{"fire", "ems"}[:1+s.IntN(2)]
	if len(s.servers) > 1 {
		names = append(names[:1], "police@partner")
	}
	for _, name := range names {
		g := group{name: name, chat: s.chance(20), members: s.some(85, s.users)}
		if len(g.members) < 2 {
			g.members = s.users
		}
		if len(s.servers) > 1 && s.chance(50) { // each agency's own
			g.members = slices.DeleteFunc(slices.Clone(s.users), func(user string) bool { return strings.Contains(user, "@") != strings.Contains(name, "@") })
		}
		settings := s.settings()
		g.lasting = lasting(settings)
		s.groups = append(s.groups, g)
		s.declare("group "+name, slices.Concat(s.roles(g), settings)...)
	}
	s.fallback = group{name: "ops", members: s.users, lasting: true}
	s.declare("group ops", "members: "+list(s.users), longHangTimer)
	settings := s.settings()
	s.patchesLast = lasting(settings)
	s.declare("group template", append(settings, "preconfigured_only: true")...)
	if len(names) > 1 && s.chance(40) {
		settings := s.settings()
		s.temporary = &group{name: "incident", members: s.users, lasting: lasting(settings)}
		s.declare("group incident", append(settings, "constituents: "+list(names))...)
	}
}

func (s *stage) roles(g group) []string {
	var priorities []string
	for _, user := range s.some(60, g.members) {
		priorities = append(priorities, fmt.Sprintf("%s: %s", user, s.oneOf("1", "5", "9")))
	}
	one := func() string { return s.oneOf(g.members...) }
	rights := s.some(60, []string{"initiate", "join", "emergency", "imminent-peril", "alert", "conference-state"})
	keys := []string{
		"members: " + list(g.members), "priority: {" + strings.Join(priorities, ", ") + "}", "multi_talker: " + list(s.some(85, g.members)),
		s.key(30, "required", list([]string{one()}), list(g.members)), s.key(10, "receive_only", list([]string{one()})),
		s.key(5, "affiliation_required", list([]string{one()})), s.key(25, "member_rights", "{"+one()+": "+list(rights)+"}"),
	}
	if g.chat {
		keys = append(keys, "chat: true")
	}
	return keys
}

func (s *stage) settings() []string {
	return []string{
		s.key(70, "tng1", "1s", "2s"), s.key(50, "proceed", "true"), s.key(25, "tng3", "2s", "5s", "20s"), s.key(90, "hang_timer", "5s", "10m", "10m", "10m", "10m"),
		s.key(15, "max_participants", "2", "3"), s.key(10, "minimum_to_start", "2"), s.key(10, "audio_cut_in", "true"), s.key(20, "max_talkers", "2"),
	}
}

const longHangTimer = "hang_timer: 10m"

func lasting(settings []string) bool {
	return slices.Contains(settings, longHangTimer) && !slices.ContainsFunc(settings, func(key string) bool { return strings.HasPrefix(key, "tng3") })
}

func (s *stage) declareUser(name string) {
	rights := s.some(75, []string{
		"emergency", "imminent-peril", "alert", "cancel-emergency", "cancel-imminent-peril", "cancel-alert", "non-acknowledged", "regroup",
		"private", "first-to-answer", "force-auto-answer", "emergency-private", "cancel-emergency-private", "remote-ambient", "local-ambient",
	})
	s.declare("user "+name, "rights: "+list(rights), s.key(10, "max_calls", "1"))
	s.declareClient(name)
}

func (s *stage) manner() string {
	if s.chance(65) {
		return "answers"
	}
	return s.oneOf("rings", "rings", "unconfirmed", "unconfirmed", "as-asked", "silent", "declines 486")
}

func (s *stage) declareClient(name string) {
	line := "client " + name + " " + s.manner() + s.maybe(65, "queueing") + s.maybe(60, "floor-priority 9") + s.maybe(10, "ignore-revoke") + s.maybe(8, "unaffiliated")
	if !strings.HasSuffix(name, "@ims") {
		line += s.attachment(name)
	}
	s.declare(line)
}
