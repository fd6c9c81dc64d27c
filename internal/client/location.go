package client

import (
	"fmt"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

// A locator is the client's side of location management (TS 24.379 13.3, TS 24.282 17.3).
type locator struct {
	here      location.Report // zero until the place is known
	mute      bool            // set and cleared by MuteLocation
	emergency bool            // from our raising of an emergency or an alert until either side cancels it
	services  [2]reporting    // by body.Service
}

// reporting is the configuration of one service, and its timers.
type reporting struct {
	config   location.Configuration // each that comes is merged into it
	periodic *mailbox.Timer         // restarted by a configuration, and when emergency changes
	minimum  *mailbox.Timer         // minimumReportInterval, from each report or configuration; nil when it is not running
	due      []string               // the triggers that fired while it ran, until they are reported
}

func (r *reporting) stop() {
	r.periodic.Stop()
	r.minimum.Stop()
	r.minimum, r.due = nil, nil
}

// SetLocation says where the client is. Until then its reports have no coordinates.
func (c *Client) SetLocation(at location.Point) error {
	report, err := location.NewReport(at)
	if err == nil {
		c.post(func() { c.locator.here = report })
	}
	return err
}

// MuteLocation makes the client send no reports, not even on request, or lets it again.
func (c *Client) MuteLocation(mute bool) { c.post(func() { c.locator.mute = mute }) }

// ReportLocation sends a report now.
func (c *Client) ReportLocation(service body.Service, tweaks ...Tweak) {
	c.post(func() { c.report(service, c.locator.here, tweaks) })
}

// RequestLocation asks where the targets are. Their reports come as Message events.
func (c *Client) RequestLocation(service body.Service, targets []calls.ID, r location.Request, tweaks ...Tweak) {
	if r.ID == "" {
		r.ID = c.uuid()
	}
	c.sendMessage(ForLocation, c.located(service, tweaks, body.ResourceList(targets).Part(), r.Part(service)), nil)
}

// ConfigureLocation sends the targets a reporting configuration (TS 24.282 17.3.2.2).
func (c *Client) ConfigureLocation(service body.Service, targets []calls.ID, config location.Configuration, tweaks ...Tweak) {
	c.sendMessage(ForConfiguration, c.located(service, tweaks, body.ResourceList(targets).Part(), config.Part(service)), nil)
}

func (c *Client) located(service body.Service, tweaks []Tweak, parts ...body.Part) draft {
	d := draft{service: service, parts: parts, tweaks: tweaks}
	if service == body.MCData {
		d.to = c.cfg.Identities.MCData
	}
	return d
}

// locate takes a configuration (TS 24.282 17.3.2.1) or a request. A request is answered at once,
// as the minimum interval holds back only triggers.
func (c *Client) locate(in Received) {
	service := body.MCPTT
	if _, ok := in.Parts.Find(body.MCDataLocation); ok {
		service = body.MCData
	}
	if next := in.Location.Configuration; next != nil {
		r := &c.locator.services[service]
		merged, err := r.config.Merge(*next)
		if err != nil {
			c.fail(nil, fmt.Errorf("location configuration: %w", err))
			return
		}
		r.stop()
		r.config = merged
		c.startMinimum(service)
		c.startPeriodic(service)
	}
	if request := in.Location.Request; request != nil {
		report := c.locator.here
		report.ID = request.ID
		var tweaks []Tweak
		if c.cfg.Peer && len(in.Targets) > 0 { // forwarded: the report goes back to the requester
			report.ReportingURI = in.Targets[0]
			tweaks = []Tweak{{As: in.Targets[0], Info: func(info *body.Info) { info.RequestURI = in.Info.CallingUser }}}
		}
		c.report(service, report, tweaks)
	}
}

func (c *Client) report(service body.Service, report location.Report, tweaks []Tweak) {
	if c.locator.mute {
		return
	}
	report.Emergency = c.locator.emergency
	c.sendMessage(ForReport, c.located(service, tweaks, report.Part(service)), nil)
	c.startMinimum(service)
}

func (c *Client) startPeriodic(service body.Service) {
	r := &c.locator.services[service]
	r.periodic.Stop()
	trigger, ok := r.config.Periodic(c.locator.emergency)
	if !ok {
		return
	}
	r.periodic = c.box.After(max(trigger.Every, time.Second), func() {
		c.startPeriodic(service)
		r.due = []string{trigger.TriggerID}
		if r.minimum == nil {
			c.reportDue(service)
		}
	})
}

func (c *Client) startMinimum(service body.Service) {
	r := &c.locator.services[service]
	r.minimum.Stop()
	r.minimum = nil
	if wait := r.config.MinimumInterval(c.locator.emergency); wait > 0 {
		r.minimum = c.box.After(wait, func() {
			r.minimum = nil
			if r.due != nil {
				c.reportDue(service)
			}
		})
	}
}

func (c *Client) reportDue(service body.Service) {
	r, report := &c.locator.services[service], c.locator.here
	report.TriggerIDs, r.due = r.due, nil
	c.report(service, report, nil)
}

// setEmergency chooses between the ordinary triggers and those for an emergency.
func (c *Client) setEmergency(on bool) {
	c.post(func() {
		if c.locator.emergency != on {
			c.locator.emergency = on
			c.startPeriodic(body.MCPTT)
			c.startPeriodic(body.MCData)
		}
	})
}
