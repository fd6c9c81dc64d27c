package world

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/wiring"
)

// longest outlasts a session timer, a registration and a subscription.
const longest = 3 * time.Hour

// Mend ends every fault of the network, the directories and the stores, and starts the servers that have crashed.
// Each living client that means to be registered, and has cause to doubt it, connects and registers again.
func (w *World) Mend() error {
	w.Heal()
	for _, s := range w.Servers {
		s.Host().CutOff(false)
		s.DirectoryFails, s.GroupLookupFails, s.StoreFails = false, false, false
		clear(s.failingGroups)
		if s.life == nil {
			if err := s.Start(); err != nil {
				return fmt.Errorf("%s does not restart: %w", s.Name, err)
			}
		}
	}
	for _, a := range w.Actors {
		a.Host().CutOff(false)
	}
	w.review()
	for _, a := range w.Actors {
		a.mend()
	}
	return nil
}

// WindDown ends everything as its users would, and reports what a server still holds: a call, a
// dialog, a timer or a port. No call is released for them, so one that is stuck shows.
func (w *World) WindDown() error {
	if err := w.Mend(); err != nil {
		return err
	}
	for _, a := range w.Actors {
		a.Manner = Manner{Decline: sip.StatusTemporarilyUnavailable}
	}
	// A call with a client that has vanished lasts until the server finds that out.
	for wait := time.Second; ; wait *= 2 {
		w.hangUp()
		w.Run(wait)
		err := w.eachServer((*Server).noCalls)
		if err == nil {
			break
		}
		if wait > longest/2 {
			return errors.Join(w.Err(), err)
		}
	}
	err := w.eachServer((*Server).standDown)
	w.leave()
	w.Run(longest)
	err = errors.Join(err, w.eachServer((*Server).leaks))
	return errors.Join(w.Err(), err)
}

func (w *World) eachServer(f func(*Server) error) (err error) {
	for _, s := range w.Servers {
		if e := f(s); e != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", s.Name, e))
		}
	}
	return err
}

func (w *World) hangUp() {
	for _, a := range w.Actors {
		for _, call := range slices.Clone(a.Calls) {
			call.HangUp()
		}
		for _, s := range slices.Clone(a.Subscriptions) {
			s.End()
		}
	}
}

func (w *World) leave() {
	for _, a := range w.Actors {
		if !a.Vanished && a.Peer == nil {
			a.Client.MuteLocation(true)
			a.Deregister()
		}
	}
	w.Run(time.Second)
	w.hangUp()
	w.Run(time.Minute)
	for _, a := range w.Actors {
		a.Vanish()
	}
}

func (s *Server) noCalls() error {
	all, err := s.Calls()
	if len(all) == 0 {
		return err
	}
	var users []calls.ID
	for _, leg := range all[0].Legs {
		users = append(users, leg.Party.User)
	}
	return fmt.Errorf("a %s call %s remains after everyone has hung up, with %v", all[0].Kind, all[0].Group, users)
}

// standDown ends the priority states, which rightly outlive their calls.
func (s *Server) standDown() error {
	groups, err := s.Groups()
	for _, g := range groups {
		e := s.Admin(func(ctx context.Context, e *engine.Engine) error { return e.EndEmergency(ctx, g.ID) })
		if !errors.Is(e, engine.ErrNotFound) { // TNG2 may have been quicker
			err = errors.Join(err, e)
		}
	}
	return err
}

func (s *Server) leaks() error {
	groups, err := s.Groups()
	err = errors.Join(err, s.noCalls())
	(*wiring.Of(s.life.engine)).CloseUsers() // what a peer has published may rightly last for ever
	s.world.Run(0)
	for _, left := range []struct {
		what  string
		count int
	}{
		{"group sessions", len(groups)}, {"dialogs, legs or requests", (*wiring.Of(s.life.sip)).Held()},
		{"timers", s.life.Pending()}, {"media ports", s.MediaPorts()},
	} {
		if left.count > 0 {
			err = errors.Join(err, fmt.Errorf("%s left over: %d", left.what, left.count))
		}
	}
	return err
}
