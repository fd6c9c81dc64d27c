package participating

import (
	"encoding/json"
	"maps"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// maxWaiting bounds the requests that wait for one user's report.
const maxWaiting = 256

// Service is a mission-critical service.
type Service string

// The services that have location procedures.
const (
	MCPTT  Service = "mcptt"
	MCData Service = "mcdata"
)

// A Report is a user's last known location. It is kept in memory only.
type Report struct {
	Time time.Time
	Body []byte // a location-info body: never log it
}

// locating is a question to a user's client, and those who wait for the answer.
type locating struct {
	waiting   []func(Report)
	stopTimer func() bool
}

func (l *locating) stop() {
	if l != nil {
		l.stopTimer()
	}
}

// Remember stores a known user's location, and hands it to whoever waits for it.
func (f *Function) Remember(id calls.ID, body []byte) {
	report := Report{Time: f.config.Clock.Now(), Body: body}
	f.mu.Lock()
	var asked *locating
	if u := f.users[id]; u != nil {
		u.report = report
		asked, u.locating = u.locating, nil
	}
	f.mu.Unlock()
	if asked != nil {
		asked.stop()
		for _, found := range asked.waiting {
			found(report)
		}
	}
}

// Location returns a user's stored report, if there is one.
func (f *Function) Location(id calls.ID) (Report, bool) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if u := f.users[id]; u != nil && u.report.Body != nil {
		return u.report, true
	}
	return Report{}, false
}

// Await has found called with the user's next report, if one comes within the wait. It reports whether
// the caller should ask the client for one: those who wait together share one question, and its deadline.
func (f *Function) Await(id calls.ID, wait time.Duration, found func(Report)) (ask bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	u := f.users[id]
	if u == nil || f.closed {
		return false
	}
	if l := u.locating; l != nil {
		if len(l.waiting) < maxWaiting {
			l.waiting = append(l.waiting, found)
		}
		return false
	}
	l := &locating{waiting: []func(Report){found}}
	u.locating = l
	l.stopTimer = f.config.Clock.AfterFunc(wait, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if u := f.users[id]; u != nil && u.locating == l {
			u.locating = nil
		}
	})
	return true
}

// Configure changes a user's location reporting configuration (TS 24.282 17.2.2 step 9). Edit gets the
// stored JSON, or nil, and must not call the Function.
func (f *Function) Configure(id calls.ID, s Service, edit func(json.RawMessage) (json.RawMessage, error), done func(error)) {
	f.request(id, done, func(u *user) *calls.Refusal {
		next, err := edit(u.Configurations[s])
		if err != nil {
			return &calls.Refusal{Status: calls.Forbidden, Detail: err.Error()}
		}
		if !json.Valid(next) {
			return &calls.Refusal{Status: calls.ServerInternalError, Detail: "a configuration must be JSON"}
		}
		all := map[Service]json.RawMessage{}
		maps.Copy(all, u.Configurations)
		all[s] = next
		u.Configurations = all
		return nil
	})
}

// Configuration returns a user's stored configuration, or nil.
func (f *Function) Configuration(id calls.ID, s Service) json.RawMessage {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if u := f.users[id]; u != nil {
		return u.Configurations[s]
	}
	return nil
}
