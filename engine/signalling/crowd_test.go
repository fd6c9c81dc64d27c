package signalling_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/engine/store"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
)

// Everyone acts at once without waiting for the results, which gives the race detector its chance.
// Afterwards nothing may be left, and each group must still work.
func TestACrowd(t *testing.T) {
	const groups, rounds = 6, 12
	var text, profiles strings.Builder
	for g := range groups {
		fmt.Fprintf(&text, "  g%d: {members: [a%[1]d, b%[1]d, c%[1]d]}\n", g)
		fmt.Fprintf(&profiles, "  a%d: {rights: [emergency, cancel-emergency]}\n", g)
	}
	disk := must(store.Open(t.TempDir()))
	t.Cleanup(func() { ok(t, disk.Close()) })
	w := start(t, setup{transport: signalling.TCP, engine: engine.Config{
		Store: disk, Directory: directoryOf("groups:\n" + text.String() + "users:\n" + profiles.String()),
	}})
	members := map[string][]*radio.Radio{}
	for g := range groups {
		group := fmt.Sprint("g", g)
		for _, letter := range "abc" {
			members[group] = append(members[group], w.member(fmt.Sprintf("%c%d", letter, g), group))
		}
	}

	var crowd, administrator sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	administrator.Go(func() { administer(ctx, w) })
	for group, radios := range members {
		for n, r := range radios {
			crowd.Go(func() {
				t.Run(r.Name, func(own *testing.T) { // only a test's own goroutine may end it
					r.T = own
					defer func() { r.T = t }()
					for round := range rounds {
						fidget(r, group, round+n)
					}
				})
			})
		}
	}
	crowd.Wait()
	stop()
	administrator.Wait()
	w.endsClean()

	for group, radios := range members {
		for _, r := range radios {
			radio.Forget[client.Event](r)
		}
		connect(radios[0], groupCall(group), radios[1:]...)
		radios[1].Say(radios[0], radios[2])
	}
	w.endsClean()
	if _, after, found := strings.Cut(w.logged(), "level=ERROR"); found {
		t.Errorf("an error was logged: %.3000s", after)
	}
}

// fidget calls, presses, talks, registers again and hangs up. Any final response will do.
func fidget(r *radio.Radio, group string, n int) {
	options := groupCall(group)
	if n%4 == 0 {
		options = emergencyCall(group)
	}
	call := r.Start(options)
	call.Press(0)
	call.Talk(client.Burst{Frames: [][]byte{{1}, {2}, {3}}, Interval: time.Millisecond, Release: n%2 == 0})
	r.Register()
	r.Affiliate([]calls.ID{id(group)})
	if n%5 == 0 {
		call.HangUp()
	} else {
		radio.Await(r, func(res client.Response) bool { return res.Call == call && client.Final(client.ForCall)(res) })
	}
	if n%3 == 0 {
		call.Change(client.Change{Priority: client.Priority{Emergency: body.False}, MoveMedia: true})
	}
	r.OK(client.ForRegistration)
	r.OK(client.ForAffiliation)
	for _, call := range r.Calls() {
		call.HangUp()
	}
}

// administer ignores its errors, as what it names may end at any moment.
func administer(ctx context.Context, w *world) {
	for n := 0; ctx.Err() == nil; n++ {
		all, _ := w.Calls(ctx)
		_, _ = w.Groups(ctx)
		w.Reload(ctx)
		w.metric("mcptt.calls.active", "")
		if len(all) > 0 {
			c := all[n%len(all)]
			_, _ = w.History(ctx, c.ID)
			_ = w.EndEmergency(ctx, c.Group)
			if n%3 == 0 {
				_ = w.ReleaseCall(ctx, c.ID)
			}
		}
		time.Sleep(5 * time.Millisecond)
	}
}
