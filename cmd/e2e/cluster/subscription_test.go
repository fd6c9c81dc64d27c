//go:build interop

package cluster

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A watcher is a device that has subscribed to its affiliations, and to who is in its call.
type watcher struct {
	*device
	affiliations, conference *client.Subscription
	// These are those of the last NOTIFYs that await has taken.
	cseq    map[*client.Subscription]int
	version uint32
}

func (r *device) watch() *watcher {
	r.T.Helper()
	s := &watcher{device: r, affiliations: r.SubscribeAffiliations(), conference: r.Current.SubscribeConference()}
	s.cseq = map[*client.Subscription]int{}
	s.await(s.affiliations, "its affiliations", func(n client.Notified) bool { return n.Presence != nil })
	s.await(s.conference, "who is in the call", func(n client.Notified) bool { return n.Conference != nil })
	return s
}

// await takes a subscription's NOTIFYs up to one that matches. Their CSeq and version must rise.
func (s *watcher) await(of *client.Subscription, what string, match func(client.Notified) bool) {
	s.T.Helper()
	for {
		n := radio.Expect(s.Radio, "a NOTIFY of "+what, func(n client.Notified) bool { return n.Subscription == of })
		number, _, _ := strings.Cut(n.Header("CSeq"), " ")
		cseq, _ := strconv.Atoi(number)
		if cseq <= s.cseq[of] {
			s.T.Fatalf("%s got a NOTIFY with CSeq %d after %d", s.Name, cseq, s.cseq[of])
		}
		s.cseq[of] = cseq
		if c := n.Conference; c != nil {
			if c.Version <= s.version {
				s.T.Fatalf("%s got version %d after %d", s.Name, c.Version, s.version)
			}
			s.version = c.Version
		}
		if match(n) {
			return
		}
	}
}

func (s *watcher) toldOfLeaving(r *device) {
	s.T.Helper()
	s.await(s.conference, r.Name+"'s leaving", func(n client.Notified) bool {
		return n.Conference != nil && !slices.ContainsFunc(n.Conference.Users, func(u body.ConferenceUser) bool { return u.ID == r.User() })
	})
}

// changeAffiliations adds a group, of which the device must be told.
func (s *watcher) changeAffiliations() {
	s.T.Helper()
	s.AffiliateTo(fire, police, id("g1"))
	s.await(s.affiliations, "a new affiliation", func(n client.Notified) bool {
		return n.Presence != nil && slices.ContainsFunc(n.Presence.Tuples, func(t body.Tuple) bool { return len(t.Affiliations) == 3 })
	})
}

// The owner serves the subscriptions to its conference. One device's edge stays. The other is on UDP at the
// owner, and does not register again.
func TestInteropSubscriptionsOutliveTheirNode(t *testing.T) {
	t.Parallel()
	for how, fail := range failures {
		t.Run(how, func(t *testing.T) {
			w := newWorld(t)
			w.groupCall(fire, client.Priority{})
			old := w.owner(fire)
			mates := w.elsewhere(old)
			dave, erin := w.newRoamer("dave", mates[0].home, transport.TLS), w.newRoamer("erin", old, transport.UDP)
			dave.Joined()
			erin.Joined()
			watchers := []*watcher{dave.watch(), erin.watch()}
			w.etcd.quietRevision()

			fail(old)
			for _, s := range watchers {
				radio.Await[client.Modified](s.Radio, nil)
			}
			mates[0].Leave()
			erin.SetServer(transport.Flow{Protocol: transport.UDP, Remote: mates[1].home.SIP})
			for _, s := range watchers {
				s.toldOfLeaving(mates[0])
				s.changeAffiliations()
				for _, held := range []*client.Subscription{s.conference, s.affiliations} {
					held.End()
					s.await(held, "the end", func(n client.Notified) bool { return strings.HasPrefix(n.Header("Subscription-State"), "terminated") })
				}
			}
		})
	}
}
