package load

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// A socket is read as usual until speech comes. Waking for each packet of thousands of listeners
// would cost more than relaying them, so it then leaves Go's poller, and is emptied once in each
// Sweep. The kernel stamps the packets, which keeps their times true.
type socket struct {
	addr    netip.AddrPort
	receive Receiver

	mu    sync.Mutex
	conn  *net.UDPConn // cleared by the first speech, or by Close
	fd    int          // a copy of conn's, which is open while sweep is set
	sweep *time.Timer  // set when speech clears conn, and cleared by Close
}

// Listen binds a socket. Speech may reach receive up to a Sweep late, without its source, and with
// the time of its arrival. Any other packet comes at once, with the time when it was read. Receive
// must not use the socket when it is given speech.
func Listen(addr netip.AddrPort, receive Receiver) (udp.Socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	s := &socket{addr: conn.LocalAddr().(*net.UDPAddr).AddrPort(), receive: receive, conn: conn}
	go s.read(conn)
	return s, nil
}

func (s *socket) read(conn *net.UDPConn) {
	buf := make([]byte, 4096)
	for swept := false; !swept; {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			s.receive(buf[:n], from, time.Now())
			swept = isSpeech(buf[:n]) && s.leavePoller()
		}
	}
}

// leavePoller reports whether it could. If not, the socket is read as before.
func (s *socket) leavePoller() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn == nil {
		return false
	}
	raw, err := s.conn.SyscallConn()
	if err != nil {
		return false
	}
	controlErr := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if controlErr != nil || err != nil {
		return false
	}
	if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1); err != nil {
		unix.Close(s.fd)
		return false
	}
	s.conn.Close()
	s.conn = nil
	s.sweep = time.AfterFunc(0, func() { // at once, as what came before the option has no stamp
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.sweep != nil {
			s.drain()
			s.sweep.Reset(Sweep)
		}
	})
	return true
}

const batchSize = 32

// A batch holds the arguments of recvmmsg.
type batch struct {
	headers [batchSize]struct {
		unix.Msghdr
		size uint32
	}
	vectors [batchSize]unix.Iovec
	data    [batchSize][128]byte
	stamps  [batchSize]struct {
		unix.Cmsghdr
		at unix.Timespec
	}
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (s *socket) drain() {
	b := batches.Get().(*batch)
	defer batches.Put(b)
	for {
		for i := range b.headers {
			b.vectors[i].Base = &b.data[i][0]
			b.vectors[i].SetLen(len(b.data[i]))
			b.headers[i].Msghdr = unix.Msghdr{Iov: &b.vectors[i], Iovlen: 1, Control: (*byte)(unsafe.Pointer(&b.stamps[i]))}
			b.headers[i].SetControllen(int(unsafe.Sizeof(b.stamps[i])))
		}
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&b.headers)), batchSize, unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			return
		}
		for i := range n {
			if packet := b.data[i][:b.headers[i].size]; isSpeech(packet) {
				s.receive(packet, netip.AddrPort{}, time.Unix(b.stamps[i].at.Unix()))
			}
		}
		if n < batchSize {
			return
		}
	}
}

func (s *socket) Addr() netip.AddrPort { return s.addr }

func (s *socket) Send(packet []byte, to ...netip.AddrPort) (sent int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, addr := range to {
		if err := s.send(packet, addr); err == nil {
			sent++
		}
	}
	return sent
}

func (s *socket) send(packet []byte, to netip.AddrPort) error {
	switch {
	case s.conn != nil:
		_, err := s.conn.WriteToUDPAddrPort(packet, to)
		return err
	case s.sweep == nil:
		return net.ErrClosed
	case to.Addr().Is4():
		return unix.Sendto(s.fd, packet, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	}
	return unix.Sendto(s.fd, packet, 0, &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())})
}

// Close first delivers the speech that is waiting for a sweep.
func (s *socket) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil {
		err = s.conn.Close()
	} else if s.sweep != nil {
		s.sweep.Stop()
		s.drain()
		err = unix.Close(s.fd)
	}
	s.conn, s.sweep = nil, nil
	return err
}
