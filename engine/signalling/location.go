package signalling

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

// consentTimeout bounds the policy's answers for all the targets of one request.
const consentTimeout = 5 * time.Second

// nextClientWait is how long a client has to take a location request before its user's next is asked too.
const nextClientWait = time.Second

// A locationRefusal is one cause, in the words of each service.
type locationRefusal struct {
	mcptt  warning.Code
	mcdata warning.DataCode
}

var (
	invalidTargets  = locationRefusal{warning.InvalidLocationTargets, warning.DataInvalidLocationTargets}
	mayNotLocate    = locationRefusal{warning.NotAuthorisedForLocation, warning.DataNotAuthorisedForLocation}
	mayNotConfigure = locationRefusal{warning.NotAuthorisedToConfigureLocation, warning.DataNotAuthorisedToConfigureLocation}
)

func (l locationRefusal) in(service body.Service) *calls.Refusal {
	if service == body.MCData {
		return &calls.Refusal{Status: calls.Forbidden, Detail: l.mcdata.String()}
	}
	return &calls.Refusal{Status: calls.Forbidden, Warning: l.mcptt}
}

// A locationRequest is a request for others' locations, or to configure their reports, in either service.
// Its identities are that service's.
type locationRequest struct {
	*request
	service   body.Service
	requester calls.ID
	// here are the targets that we serve and that consent, and elsewhere those of other servers.
	here, elsewhere []calls.ID
}

func locating(service body.Service) func(*request) *calls.Refusal {
	return func(r *request) *calls.Refusal { return r.location(service) }
}

// location takes a MESSAGE with a location body (TS 24.379 13.2, TS 24.282 17.2).
func (r *request) location(service body.Service) *calls.Refusal {
	part, _ := r.parts.Find(service.LocationType())
	asked, err := location.Parse(part.Data)
	if err != nil {
		return malformed("the location body", err)
	}
	e := &locationRequest{request: r, service: service, requester: r.info.CallingUser}
	if r.from.bound {
		e.requester = serviceID(r.from.client.Binding, service)
	}
	switch {
	case asked.Report != nil && r.from.server && r.info.RequestURI != "":
		return r.passToUser(service, e.userOf(r.info.RequestURI))
	case e.requester == "", asked.Report != nil && !r.from.bound:
		return unknownUser()
	case asked.Report != nil:
		r.remember(r.from.client.User, *asked.Report)
		r.reply(nil)
		return nil
	case asked.Request != nil:
		return e.locate(*asked.Request)
	}
	return e.configure(*asked.Configuration)
}

func serviceID(b participating.Binding, service body.Service) calls.ID {
	if service == body.MCData {
		return b.MCData
	}
	return b.User
}

func (e *locationRequest) userOf(id calls.ID) calls.ID {
	if e.service == body.MCData {
		return e.users.UserOf(id)
	}
	return id
}

// clientsOf returns a target's clients that are authorised for the service, those that can be reached first.
func (e *locationRequest) clientsOf(id calls.ID) (parties []calls.Party) {
	for _, p := range e.wired.Devices(e.userOf(id)) {
		if c, _ := e.users.Client(p); serviceID(c.Binding, e.service) == id {
			parties = append(parties, p)
		}
	}
	return parties
}

// remember stores a report under the user who is believed to have sent it, whatever it claims.
func (s *Server) remember(user calls.ID, report location.Report) body.Part {
	report.ReportingURI = user
	part := report.Part(body.MCPTT)
	s.users.Remember(user, part.Data)
	if s.cluster != nil {
		s.cluster.Reported(user, part.Data)
	}
	return part
}

// rememberLocation keeps the report that came with a call or an alert (10.1.1.4.2 step 13), and returns
// it. One that cannot be read must not cost the call.
func (s *Server) rememberLocation(user calls.ID, parts body.Parts) body.Part {
	if part, ok := parts.Find(body.MCPTTLocation); ok && user != "" {
		if info, err := location.Parse(part.Data); err == nil && info.Report != nil {
			return s.remember(user, *info.Report)
		}
	}
	return body.Part{}
}

// admit is steps 4 and 5 of 13.2.3.2 and of 17.2.2A, and sorts the targets. Another server has checked
// its own user (17.2.2B), and what it sends is never sent on, so that it cannot loop.
func (e *locationRequest) admit(unauthorised locationRefusal) *calls.Refusal {
	part, ok := e.parts.Find(body.ResourceLists)
	if !ok {
		return invalidTargets.in(e.service)
	}
	targets, err := body.ParseResourceList(part.Data)
	if errors.Is(err, body.ErrTooManyEntries) || err == nil && len(targets) == 0 {
		return invalidTargets.in(e.service)
	} else if err != nil {
		return malformed("the resource list", err)
	}
	config := e.config.Location
	authorised := slices.Contains(config.Authorised, e.requester) || slices.Contains(config.Authorised, e.userOf(e.requester))
	if !authorised && e.from.bound {
		return unauthorised.in(e.service)
	}
	ctx, cancel := context.WithTimeout(e.ctx, consentTimeout)
	defer cancel()
	for _, target := range targets {
		switch {
		case e.from.bound && e.clientsOf(target) == nil && e.config.route(target) != nil:
			e.elsewhere = append(e.elsewhere, target)
		case config.Consent == nil && authorised, config.Consent != nil && config.Consent(ctx, target, e.requester):
			e.here = append(e.here, target)
		}
	}
	return nil
}

// tell sends a location body to one client, or to the server of a user.
func (s *Server) tell(p calls.Party, service body.Service, id calls.ID, part body.Part) {
	s.sendMessage(p, serviceHeaders(service, s.serviceIdentity(service)), body.Info{Service: service, RequestURI: id}.Part(), part)
}

// forward sends the request on to the server of each target that we do not serve, alone in its list.
func (e *locationRequest) forward(part body.Part) {
	info := body.Info{Service: e.service, CallingUser: e.requester}.Part()
	for _, target := range e.elsewhere {
		headers := serviceHeaders(e.service, e.from.identity(e.requester))
		e.sendMessage(calls.Party{User: target}, headers, info, body.ResourceList{target}.Part(), part)
	}
}

// locate is 13.2.3.2.
func (e *locationRequest) locate(asked location.Request) *calls.Refusal {
	if refusal := e.admit(mayNotLocate); refusal != nil {
		return refusal
	}
	e.reply(nil)
	e.forward(asked.Part(e.service))
	for _, target := range e.here {
		user, clients := e.userOf(target), e.clientsOf(target)
		disclose := func(report participating.Report) { e.disclose(target, asked.ID, report) }
		stored, ok := e.users.Location(user)
		switch config := e.config.Location; {
		case ok && !asked.Refresh && e.runtime.Clock.Now().Sub(stored.Time) <= config.MaxAge:
			disclose(stored)
		case clients != nil:
			ask := e.users.Await(user, config.Wait, disclose)
			if ask {
				e.askInTurn(clients, target, location.Request{ID: e.runtime.IDs.Token()}.Part(e.service))
			}
		}
	}
	return nil
}

// askInTurn is 13.2.3.1. It asks one client, and the next if that one refuses, or is slow to take the request.
func (e *locationRequest) askInTurn(clients []calls.Party, target calls.ID, part body.Part) {
	next, stop := func() {}, func() bool { return false }
	if len(clients) > 1 {
		next = sync.OnceFunc(func() { e.askInTurn(clients[1:], target, part) })
		stop = e.runtime.Clock.AfterFunc(nextClientWait, next)
	}
	to, found := e.reach(clients[0])
	if !found {
		return
	}
	headers, info := serviceHeaders(e.service, e.serviceIdentity(e.service)), body.Info{Service: e.service, RequestURI: target}
	e.send(sip.MESSAGE, e.newRequest(to, e.config.Identities.Participating, headers, info.Part(), part), func(refusal *calls.Refusal) {
		stop()
		if refusal != nil {
			next()
		}
	})
}

// disclose is step 7 b iv.
func (e *locationRequest) disclose(target calls.ID, requestID string, stored participating.Report) {
	info, err := location.Parse(stored.Body)
	if err != nil || info.Report == nil {
		e.runtime.Log.Error("a stored location cannot be read", "user", target)
		return
	}
	report := *info.Report
	report.ID, report.ReportingURI, report.TriggerIDs = requestID, target, nil
	e.wired.Audit(e.ctx, calls.Audit{Action: calls.LocationDisclosure, Subject: target, Recipient: e.requester})
	e.tell(cmp.Or(e.from.client.Party, calls.Party{User: e.requester}), e.service, e.requester, report.Part(e.service))
}
