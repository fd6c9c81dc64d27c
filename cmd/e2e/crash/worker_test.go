//go:build interop

package crash

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

// A worker is a user who asks for one change after another, and a mate who answers the calls.
type worker struct {
	*radio.Radio
	t      *testing.T
	mate   *radio.Radio
	ledger *ledger
	n      int
	serial int
	held   view // what has been acknowledged

	regroup calls.ID
	current *client.Call
}

func newWorker(t *testing.T, s *testbed.Server, l *ledger, n int) *worker {
	return &worker{
		Radio: dial(t, s, fmt.Sprint("u", n), client.Dialer{}, client.Config{}),
		mate:  dial(t, s, fmt.Sprint("mate", n), client.Dialer{}, client.Config{}),
		t:     t, ledger: l, n: n, held: view{},
	}
}

func (w *worker) own(name string) calls.ID { return id(fmt.Sprint(name, w.n)) }

// run ends with its radios closed, so that no request is sent again to the next server.
func (w *worker) run(ctx context.Context) {
	defer w.Close()
	defer w.mate.Close()
	for _, p := range []*radio.Radio{w.Radio, w.mate} {
		w.request(ctx, p, client.ForRegistration, view{{binding, p.User()}: yes}, func() { p.Register() })
		w.affiliate(ctx, p, w.own("g"))
	}
	steps := []func(context.Context){
		w.renew, w.changeGroups, w.changeSettings, w.changeRegroup, w.configure, w.changeAlert, w.changeCall, w.cancelEmergency,
	}
	for ctx.Err() == nil {
		w.serial++
		steps[rand.N(len(steps))](ctx)
	}
}

// request enters changes in the ledger as asked for, and as acknowledged once they are.
func (w *worker) request(ctx context.Context, p *radio.Radio, purpose client.Purpose, changes view, send func()) {
	if ctx.Err() != nil {
		return
	}
	w.ledger.asked(changes)
	send()
	r, err := client.Wait(ctx, &p.Inbox, client.Final(purpose))
	if err != nil {
		return
	}
	if !r.OK() {
		w.t.Errorf("the %s of %s got %d %s", purpose, p.User(), r.Status, r.Header("Warning"))
		<-ctx.Done()
		return
	}
	w.ledger.granted(changes)
	for f, value := range changes {
		w.held[f] = value
	}
}

func (w *worker) renew(ctx context.Context) {
	w.request(ctx, w.Radio, client.ForRegistration, view{{binding, w.User()}: yes}, func() { w.Register() })
}

func (w *worker) affiliate(ctx context.Context, p *radio.Radio, groups ...calls.ID) {
	w.request(ctx, p, client.ForAffiliation, view{{affiliation, p.User()}: join(groups)}, func() { p.Affiliate(groups) })
}

func (w *worker) changeGroups(ctx context.Context) {
	groups := []calls.ID{w.own("g")}
	for _, name := range []string{"a", "b"} {
		if rand.N(2) == 0 {
			groups = append(groups, w.own(name))
		}
	}
	w.affiliate(ctx, w.Radio, groups...)
}

func (w *worker) changeSettings(ctx context.Context) {
	f, mode, shown := fact{settings, w.User()}, body.Manual, "manual"
	if w.held[f] == shown {
		mode, shown = body.Automatic, "auto"
	}
	w.request(ctx, w.Radio, client.ForSettings, view{f: shown}, func() { w.PublishSettings(mode) })
}

func (w *worker) changeRegroup(ctx context.Context) {
	g, value := body.Regroup{Action: body.Remove, ID: w.regroup}, ""
	if w.held[fact{regroup, w.regroup}] == "" {
		w.regroup = w.own(fmt.Sprintf("patch%d-", w.serial))
		g, value = body.Regroup{Action: body.Create, ID: w.regroup, Preconfigured: id("template"), Users: []calls.ID{w.User()}}, yes
	}
	w.request(ctx, w.Radio, client.ForRegroup, view{{regroup, g.ID}: value}, func() { w.Regroup(g) })
}

func (w *worker) configure(ctx context.Context) {
	target, trigger := w.own("target"), fmt.Sprint("t", w.serial)
	c := location.NewConfiguration(location.Full, time.Minute, location.Periodic{TriggerID: trigger, Every: time.Hour})
	w.request(ctx, w.Radio, client.ForConfiguration, view{{configuration, target}: trigger}, func() {
		w.ConfigureLocation(body.MCPTT, []calls.ID{target}, c)
	})
}

func (w *worker) changeAlert(ctx context.Context) {
	f, indication, value := fact{alert, w.own("g")}, body.True, join([]calls.ID{w.User()})
	if w.held[f] != "" {
		indication, value = body.False, ""
	}
	w.request(ctx, w.Radio, client.ForAlert, view{f: value}, func() { w.Alert(f.of, client.Priority{Alert: indication}) })
}

func (w *worker) cancelEmergency(ctx context.Context) {
	if f := (fact{emergency, w.own("g")}); w.held[f] != "" {
		w.request(ctx, w.Radio, client.ForAlert, view{f: ""}, func() { w.Alert(f.of, client.Priority{Emergency: body.False}) })
	}
}

// changeCall starts a call, every other one an emergency, or ends the one that there is.
func (w *worker) changeCall(ctx context.Context) {
	f := fact{inCall, w.User()}
	if w.current != nil {
		w.ledger.asked(view{f: ""}) // and never granted: the 200 to a BYE does not wait for the disk
		w.current.HangUp()
		w.current = nil
		_, _ = client.Wait[client.Ended](ctx, &w.mate.Inbox, nil) // it fails only when the round is over
		return
	}
	changes, o := view{f: yes}, client.CallOptions{Group: w.own("g")}
	if rand.N(2) == 0 {
		changes[fact{emergency, o.Group}], o.Emergency = yes, body.True
	}
	w.request(ctx, w.Radio, client.ForCall, changes, func() {
		var err error
		if w.current, err = w.Call(o); err != nil {
			w.t.Error(err)
		}
	})
}
