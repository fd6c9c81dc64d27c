package media_test

import (
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/isfocus/mcptt/media"
)

// The audio socket's reader is held up at the first packet, as on a busy machine, so that the rest
// of the burst still waits there when the release comes.
func TestReleaseDoesNotOvertakeSpeech(t *testing.T) {
	const packets = 20
	relay, err := media.NewRelay(media.Config{})
	check(t, err)
	defer relay.Close()
	var session media.Session
	released, refused := make(chan struct{}), make(chan struct{}, 1)
	session, err = relay.Open("test", media.Format{Codec: media.Codec{PayloadType: 96}}, media.Events{
		Started: func(media.LegID, uint64) {
			select {
			case <-released:
			case <-time.After(100 * time.Millisecond):
			}
		},
		Floor: func(media.LegID, []byte) {
			session.Route(media.Route{})
			close(released)
		},
		Unpermitted: func(media.LegID) { refused <- struct{}{} },
	})
	check(t, err)
	talker, from := bindRaw(t)
	_, listener := bindRaw(t)
	var local media.Addresses
	for i, addr := range []netip.AddrPort{from, listener} {
		d := media.Description{Addresses: media.Addresses{Audio: addr, Floor: addr}}
		local, err = session.Connect(media.LegID(i), media.Peer{Description: d, PayloadType: 96, Source: loopback})
		check(t, err)
	}
	session.Route(media.Route{Talkers: []media.Talker{{Leg: 0}}, Everyone: true})
	send := func(packet string, to netip.AddrPort) {
		check(t, unix.Sendto(talker, []byte(packet), 0, &unix.SockaddrInet4{Addr: loopback.As4(), Port: int(to.Port())}))
	}
	await := func(event <-chan struct{}, what string) {
		select {
		case <-event:
		case <-time.After(10 * time.Second):
			t.Fatalf("%s never came", what)
		}
	}

	for range packets {
		send("\x80\x60seqtimssrcwords", local.Audio)
	}
	send("\x84\xcc\x00\x02ssrcMCPT", local.Floor)
	await(released, "the release")
	send("\x80\x60seqtimssrctoo late", local.Audio)
	await(refused, "the report of speech after the release")
	if s := relay.Stats(); s.Relayed != packets || s.Dropped.Unpermitted != 1 {
		t.Fatalf("relayed %d and dropped %d, want %d and 1", s.Relayed, s.Dropped.Unpermitted, packets)
	}
}
