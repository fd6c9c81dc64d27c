package client

import (
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestReportsHonourTheMinimumInterval(t *testing.T) {
	w := newWorld(t, Config{})
	w.equal("location", w.SetLocation(location.Point{Latitude: 51.55, Longitude: -0.12}), nil)
	configure := func(scope location.Scope, minimum, every time.Duration) {
		w.requests = nil
		w.messageClient(location.NewConfiguration(scope, minimum, location.Periodic{TriggerID: "t1", Every: every}).Part(body.MCData))
		w.clock.Run(61 * time.Second)
	}
	configure(location.Full, 20*time.Second, 3*time.Second)
	w.equal("reports in a minute", len(w.requests), 3)
	w.equal("to", w.last().Recipient.User, "mcdata")
	w.equal("trigger", Read(w.last()).Location.Report.TriggerIDs, []string{"t1"})

	configure(location.Update, 10*time.Second, 0)
	w.equal("reports after an update, which keeps the trigger", len(w.requests), 6)
	configure(location.Full, 10*time.Second, 0)
	w.equal("reports with no trigger", len(w.requests), 0)

	w.messageClient(location.Request{ID: "r1"}.Part(body.MCPTT))
	report := Read(w.last()).Location.Report
	at, _ := report.Point()
	w.equal("answer", report.ID+" "+at.Degrees()[:4], "r1 51.5")
}

func TestSendingAConfiguration(t *testing.T) {
	w := newWorld(t, Config{})
	w.ConfigureLocation(body.MCData, []calls.ID{bob}, location.NewConfiguration(location.Full, time.Second, location.Periodic{}))
	expect(w, Final(ForConfiguration))
	r := Read(w.last())
	w.equal("targets", r.Targets, body.ResourceList{bob})
	w.equal("service", r.Header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata")
	w.equal("Accept-Contact", header.AcceptsValue(r, icsiTag, icsi(body.MCData)) && !header.AcceptsFeature(r, "+g.3gpp.mcptt"), true)
	_, ok := r.Parts.Find(body.MCDataLocation)
	w.equal("body", ok && r.Location.Configuration != nil, true)
}

func TestAlertAndRegroup(t *testing.T) {
	w := newWorld(t, Config{})
	w.Alert(fire, Priority{Alert: body.True})
	expect(w, Final(ForAlert))
	w.equal("alert", Read(w.last()).Info.Alert, body.True)
	w.ReportLocation(body.MCPTT)
	w.run()
	w.equal("report during an alert", Read(w.last()).Location.Report.Emergency, true)

	w.Regroup(body.Regroup{Action: body.Remove, ID: fire})
	expect(w, Final(ForRegroup))
	w.equal("regroup", Read(w.last()).Regroup.Action, body.Remove)
}
