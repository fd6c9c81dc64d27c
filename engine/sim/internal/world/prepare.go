package world

import (
	"cmp"
	"fmt"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
)

// Prepare registers the actor, publishes its settings if it has any, and affiliates it.
// It runs the world until the server has answered.
func (a *Actor) Prepare(settings body.AnswerMode, groups []calls.ID) error {
	a.refusals = nil
	if a.Peer == nil {
		a.awaited++
		a.Register()
		if settings != "" || a.ByPublish {
			a.awaited++
			a.Client.PublishSettings(cmp.Or(settings, body.Automatic), a.Tweaks()...)
		}
	}
	if len(groups) > 0 {
		a.awaited++
		if a.Peer != nil {
			a.awaited += len(groups) - 1
		}
		a.Affiliate(groups)
	}
	answered := a.world.RunUntil(2*time.Minute, func() bool { return a.awaited == 0 })
	a.awaited = 0
	switch {
	case len(a.refusals) > 0:
		r := a.refusals[0]
		return fmt.Errorf("the %s of %s got %d %s", r.Purpose, a.Name, r.Status, r.Header("Warning"))
	case !answered:
		return fmt.Errorf("%s could not register and affiliate", a.Name)
	}
	return nil
}

func (a *Actor) responded(r client.Response) {
	if a.awaited > 0 && r.Call == nil {
		a.awaited--
		if !r.OK() {
			a.refusals = append(a.refusals, r)
		}
	}
}
