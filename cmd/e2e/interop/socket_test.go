//go:build interop

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

// A socket is a UDP socket, with the datagrams that have come and are not yet taken.
type socket[T ~string] struct {
	t    *testing.T
	conn *net.UDPConn
	mu   sync.Mutex
	got  []T
}

// listen binds a socket. Keep sees each datagram first, and says whether to keep it.
func listen[T ~string](t *testing.T, at netip.AddrPort, keep func(s *socket[T], data T, from netip.AddrPort) bool) *socket[T] {
	t.Helper()
	s := &socket[T]{t: t}
	testbed.Eventually(t, func() (err error) { // a captured port may be another program's ephemeral one for now
		s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	})
	_ = s.conn.SetReadBuffer(4 << 20) // as much of it as the system allows
	done := make(chan struct{})
	go func() {
		defer close(done)
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if data := T(buffer[:n]); keep(s, data, from) {
				s.mu.Lock()
				s.got = append(s.got, data)
				s.mu.Unlock()
			}
		}
	}()
	t.Cleanup(func() {
		s.conn.Close()
		<-done
	})
	return s
}

func (s *socket[T]) addr() netip.AddrPort { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// send leaves a failure to show as an answer that never comes.
func (s *socket[T]) send(to netip.AddrPort, data T) {
	_, _ = s.conn.WriteToUDPAddrPort([]byte(data), to)
}

// take is peek, and removes the datagram.
func (s *socket[T]) take(what string, match func(T) bool) T {
	s.t.Helper()
	data := s.peek(what, match)
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.got, data)
	s.got = slices.Delete(s.got, i, i+1)
	return data
}

// peek waits for the first datagram that matches.
func (s *socket[T]) peek(what string, match func(T) bool) (data T) {
	s.t.Helper()
	testbed.Eventually(s.t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.IndexFunc(s.got, match)
		if i < 0 {
			return &missing[T]{s, what}
		}
		data = s.got[i]
		return nil
	})
	return data
}

// count returns how many datagrams that match are waiting.
func (s *socket[T]) count(match func(T) bool) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, data := range s.got {
		if match(data) {
			n++
		}
	}
	return n
}

// missing says what came instead.
type missing[T ~string] struct {
	socket *socket[T]
	what   string
}

func (m *missing[T]) Error() string {
	m.socket.mu.Lock()
	defer m.socket.mu.Unlock()
	var others strings.Builder
	for _, data := range m.socket.got {
		fmt.Fprintf(&others, "\n%.100q", data)
	}
	return fmt.Sprintf("%s got no %s, but:%s", m.socket.addr(), m.what, testbed.Tail(others.String()))
}
