package floor

import (
	"cmp"
	"time"
)

// A LegID names a leg of the call. It is never empty.
type LegID string

// Config sets up the floor of one call. The zero value is an ordinary group call, and a timer or
// counter (TS 24.380 11.1.3, 11.2.3) that is zero has the default given here.
type Config struct {
	SSRC     uint32 // in the header of every message that is sent
	Sequence uint16 // of the first Floor Idle or Floor Taken; after a restart, beyond [View.Sequence]

	T1  time.Duration // end of media: 4 s
	T2  time.Duration // stop talking, from the first packet: 30 s
	T3  time.Duration // grace after Floor Revoke: 3 s; negative for none, as with AudioCutIn
	T4  time.Duration // inactivity: 30 s; negative for never, as in a chat call
	T7  time.Duration // repeats Floor Idle: 1 s
	T8  time.Duration // repeats Floor Revoke: 1 s
	T11 time.Duration // T1 of an overriding talker: 4 s
	T12 time.Duration // T2 of an overriding talker: 30 s
	T20 time.Duration // repeats Floor Granted: 1 s
	C7  int           // how often Floor Idle is sent in all: 10
	C20 int           // how often Floor Granted is sent in all: 3

	QueueDepth      int   // 16; at most 253, the last position that Queue Info can tell; negative for no queue
	PreemptPriority uint8 // a request of this priority or more pre-empts a lower one; 0 for never
	AudioCutIn      bool  // a request takes the floor at once, unless the talker has higher precedence
	DualFloor       bool  // a pre-emptive request gets a second floor; not with AudioCutIn or MaxTalkers
	MaxTalkers      int   // above 1, a multi-talker group; at most 32

	Broadcast LegID // if set, the only leg that may talk, until a [Broadcast] event; a trunk stands for all its users
	Ambient   LegID // if set, this leg holds the floor for as long as it is in the call

	// Initialising marks a temporary group: requests are held until [Initialised].
	Initialising bool
}

const (
	defaultQueueDepth = 16
	maxQueueDepth     = 253
	maxTalkers        = 32
)

func (c Config) withDefaults() Config {
	c.T1, c.T11 = positive(c.T1, 4*time.Second), positive(c.T11, 4*time.Second)
	c.T2, c.T12 = positive(c.T2, 30*time.Second), positive(c.T12, 30*time.Second)
	c.T3, c.T4 = cmp.Or(c.T3, 3*time.Second), cmp.Or(c.T4, 30*time.Second)
	c.T7, c.T8, c.T20 = positive(c.T7, time.Second), positive(c.T8, time.Second), positive(c.T20, time.Second)
	c.C7, c.C20 = positive(c.C7, 10), positive(c.C20, 3)
	c.QueueDepth = min(cmp.Or(c.QueueDepth, defaultQueueDepth), maxQueueDepth)
	c.MaxTalkers = min(positive(c.MaxTalkers, 1), maxTalkers)
	c.DualFloor = c.DualFloor && !c.AudioCutIn && c.MaxTalkers == 1
	if c.Ambient != "" {
		c.T4 = -1
	}
	return c
}

func positive[T int | time.Duration](value, otherwise T) T {
	if value > 0 {
		return value
	}
	return otherwise
}
