package transport

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"time"

	"github.com/emiago/sipgo/sip"
)

// readBuffer is all that an idle connection holds for reading.
const readBuffer = 2048

var errUnframed = errors.New("a stream needs exactly one Content-Length")

// read hands on each message of the stream, until the stream fails or loses its framing.
func (c *conn) read() error {
	limits := &c.stack.limits
	r := bufio.NewReaderSize(c.stream, readBuffer)
	patience := limits.Idle
	if c.flow.Conn != 0 {
		patience = limits.Handshake
	}
	for lineEnds := 0; ; patience = limits.Idle {
		first, err := c.await(r, patience)
		if err != nil {
			return err
		}
		if first != '\r' && first != '\n' {
			lineEnds = 0
			if err := c.readMessage(r); err != nil {
				return err
			}
			continue
		}
		_, _ = r.Discard(1) // it is in the buffer
		if first == '\n' {
			// Two line ends are a ping, and one is the pong (RFC 5626 3.5.1).
			lineEnds++
			if lineEnds%2 == 0 && c.flow.Conn != 0 {
				c.stack.send(packet{to: c.flow, raw: crlf, keepAlive: true}, false)
			}
		}
	}
}

// await returns the next byte without taking it. What we write counts as a sign of life too.
func (c *conn) await(r *bufio.Reader, patience time.Duration) (byte, error) {
	for deadline := time.Now().Add(patience); ; {
		if err := c.stream.SetReadDeadline(deadline); err != nil {
			return 0, err
		}
		next, err := r.Peek(1)
		if err == nil {
			return next[0], nil
		}
		deadline = time.Unix(0, c.lastWrite.Load()).Add(patience)
		if !errors.Is(err, os.ErrDeadlineExceeded) || time.Now().After(deadline) {
			return 0, err
		}
	}
}

// readMessage takes one message (RFC 3261 18.3). A bad one costs the connection, and the calls
// on it, only when its end cannot be found.
func (c *conn) readMessage(r *bufio.Reader) error {
	if err := c.stream.SetReadDeadline(time.Now().Add(c.stack.limits.Message)); err != nil {
		return err
	}
	raw, err := readHead(r)
	if err != nil && !errors.Is(err, errTooLarge) {
		return err
	}
	msg, fault := parseHead(bytes.TrimSuffix(raw, blankLine))
	length, framed := bodyLength(msg)
	switch {
	case err != nil || !framed:
		fault = cmp.Or(err, fault, errUnframed)
		c.stack.receive(c.flow, raw, msg, fault)
		// To close with bytes unread would reset the connection, and might destroy the answer.
		if c.stream.SetReadDeadline(time.Now().Add(flushTime)) == nil {
			_, _ = io.Copy(io.Discard, r) // it ends in an error either way
		}
		return fault
	case int64(len(raw))+length > MaxMessage:
		c.stack.receive(c.flow, raw, msg, errTooLarge)
		_, err := io.CopyN(io.Discard, r, length)
		return err
	case length > 0:
		body := make([]byte, length)
		if _, err := io.ReadFull(r, body); err != nil {
			return err
		}
		msg.SetBody(body)
		if c.stack.config.Tap != nil {
			raw = append(raw, body...)
		}
	}
	c.stack.receive(c.flow, raw, msg, fault)
	return nil
}

// readHead reads up to and including the empty line.
func readHead(r *bufio.Reader) ([]byte, error) {
	head := make([]byte, 0, 1024)
	for !bytes.HasSuffix(head, blankLine) {
		line, err := r.ReadSlice('\n')
		if head = append(head, line...); len(head) > MaxMessage {
			return head, errTooLarge
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
	}
	return head, nil
}

func bodyLength(msg sip.Message) (length int64, ok bool) {
	if msg == nil || len(msg.GetHeaders("content-length")) != 1 {
		return 0, false
	}
	return int64(*msg.ContentLength()), true
}
