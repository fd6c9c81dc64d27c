package transport

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// MaxMessage is the size of the largest message that is read, in bytes.
const MaxMessage = 65535

const (
	maxHeaders   = 256
	maxViaParams = 32
)

var (
	errTooLarge  = fmt.Errorf("message exceeds %d bytes", MaxMessage)
	errStartLine = errors.New("malformed start line")
	errVersion   = errors.New("version is not SIP/2.0")
	errVia       = errors.New("malformed Via")

	crlf      = []byte("\r\n")
	blankLine = []byte("\r\n\r\n")
)

// Parse reads one whole message, and keeps no reference to raw. Via, CSeq, Call-ID and
// Content-Length become sipgo's typed headers. Every other value stays byte for byte, unfolded
// and under its long name. Read those with GetHeader: sipgo's From, To and Contact methods lose
// a tag that follows a space, and write to the message.
//
// A message that is returned without an error has a Via, and one each of From, To, Call-ID and
// CSeq. An error never quotes the input, which may hold a token.
func Parse(raw []byte) (sip.Message, error) {
	msg, err := parse(raw)
	if err != nil {
		return nil, err
	}
	return msg, nil
}

// parse is Parse, but returns with an error whatever could be read, so that it can be answered.
func parse(raw []byte) (sip.Message, error) {
	head, body, whole := bytes.Cut(bytes.TrimLeft(raw, "\r\n"), blankLine)
	msg, err := parseHead(head)
	switch {
	case len(raw) > MaxMessage:
		return msg, errTooLarge
	case err != nil:
		return msg, err
	case !whole:
		return msg, errors.New("no empty line after the headers")
	}
	if length := msg.ContentLength(); length != nil {
		if uint64(*length) > uint64(len(body)) {
			return msg, errors.New("body is shorter than Content-Length")
		}
		body = body[:*length] // RFC 3261 18.3
	}
	if len(body) > 0 {
		msg.SetBody(bytes.Clone(body))
	}
	return msg, nil
}

// parseHead reads the start line and the headers. It goes on past a fault, and reports the first.
// Each line is copied by itself, so that a value that is kept does not keep the others.
func parseHead(head []byte) (sip.Message, error) {
	line, rest, _ := bytes.Cut(head, crlf)
	msg, fault := parseStartLine(string(line))
	if msg == nil {
		return nil, fault
	}
	for len(rest) > 0 {
		line, rest = nextHeader(rest)
		err := addHeader(msg, string(line))
		fault = cmp.Or(fault, err)
		if len(headersOf(msg)) > maxHeaders {
			return msg, fmt.Errorf("more than %d headers", maxHeaders)
		}
	}
	if fault != nil {
		return msg, fault
	}
	return msg, checkMandatory(msg)
}

func parseStartLine(line string) (sip.Message, error) {
	first, rest, _ := strings.Cut(line, " ")
	second, third, whole := strings.Cut(rest, " ")
	whole = whole && !hasControl(line)
	if isVersion(first) {
		code, err := strconv.ParseUint(second, 10, 16)
		if !whole || err != nil || code < 100 || code > 699 {
			return nil, errStartLine
		}
		res := sip.NewResponse(int(code), third)
		res.SipVersion = first
		return res, nil
	}
	if !isToken(first) {
		return nil, errStartLine
	}
	req := sip.NewRequest(sip.RequestMethod(strings.ToUpper(first)), sip.Uri{})
	switch {
	case whole && isVersion(third) && !strings.Contains(third, " ") && sip.ParseUri(second, &req.Recipient) == nil && !req.Recipient.Wildcard:
		if !strings.EqualFold(third, req.SipVersion) {
			return req, errVersion
		}
		return req, nil
	case strings.Contains(rest, " SIP/"):
		req.Recipient = sip.Uri{}
		return req, errStartLine
	}
	return nil, errStartLine
}

func isVersion(s string) bool { return len(s) > 4 && strings.EqualFold(s[:4], "SIP/") }

// nextHeader cuts off one header, and unfolds it (RFC 3261 7.3.1).
func nextHeader(lines []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(lines, crlf)
	line = slices.Clip(line) // so that append copies
	for len(rest) > 0 && (rest[0] == ' ' || rest[0] == '\t') {
		var more []byte
		more, rest, _ = bytes.Cut(rest, crlf)
		line = append(append(line, ' '), bytes.TrimLeft(more, " \t")...)
	}
	return line, rest
}

func addHeader(msg sip.Message, line string) error {
	name, value, ok := strings.Cut(line, ":")
	name, value = trim(name), trim(value)
	if !ok || !isToken(name) {
		return errors.New("malformed header name")
	}
	if hasControl(line) {
		return errors.New("CR, LF or NUL inside a header")
	}
	name = header.FullName(name)
	switch {
	case strings.EqualFold(name, "Via"):
		return addVias(msg, value)
	case strings.EqualFold(name, "Call-ID"):
		id := sip.CallIDHeader(value)
		msg.AppendHeader(&id)
	case strings.EqualFold(name, "CSeq"):
		number, method := cutSpace(value)
		n, err := strconv.ParseUint(number, 10, 32)
		if err != nil || !isToken(method) {
			msg.AppendHeader(sip.NewHeader("CSeq", value))
			return errors.New("malformed CSeq")
		}
		msg.AppendHeader(&sip.CSeqHeader{SeqNo: uint32(n), MethodName: sip.RequestMethod(method)})
	case strings.EqualFold(name, "Content-Length"):
		n, err := strconv.ParseUint(value, 10, 32)
		if err != nil {
			return errors.New("malformed Content-Length")
		}
		length := sip.ContentLengthHeader(n)
		msg.AppendHeader(&length)
	default:
		msg.AppendHeader(sip.NewHeader(name, value))
	}
	return nil
}

// addVias stands in for sipgo's Via parser, which splits inside quotes and takes a bad port for none.
func addVias(msg sip.Message, list string) error {
	for n := 0; n == 0 || list != ""; n++ {
		var value string
		value, list = cutUnquoted(list, ',')
		via := parseVia(value)
		if via == nil || n == maxHeaders {
			return errVia
		}
		msg.AppendHeader(via)
	}
	return nil
}

func parseVia(value string) *sip.ViaHeader {
	hop, params := cutUnquoted(value, ';')
	name, hop, _ := strings.Cut(hop, "/")
	version, hop, _ := strings.Cut(hop, "/")
	protocol, host := cutSpace(trim(hop))
	via := &sip.ViaHeader{ProtocolName: trim(name), ProtocolVersion: trim(version), Transport: protocol}
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		port, err := strconv.ParseUint(trim(host[colon+1:]), 10, 16)
		if err != nil {
			return nil
		}
		host, via.Port = trim(host[:colon]), int(port)
	}
	via.Host = strings.Trim(host, "[]")
	if !isToken(via.ProtocolName) || !isToken(via.ProtocolVersion) || !isToken(protocol) {
		return nil
	}
	if !isToken(via.Host) {
		if ip, err := netip.ParseAddr(via.Host); err != nil || ip.Zone() != "" {
			return nil
		}
		if !strings.Contains(via.Value(), "[") {
			via.Host = "[" + via.Host + "]" // sipgo does not know every form of IPv6 address
		}
	}
	if params != "" {
		via.Params = make(sip.HeaderParams, 0, 3) // branch, rport and received
	}
	for params != "" {
		var param string
		param, params = cutUnquoted(params, ';')
		k, v, _ := strings.Cut(param, "=")
		if k, v = trim(k), trim(v); !isToken(k) || len(via.Params) == maxViaParams {
			return nil
		}
		if strings.ContainsAny(v, " \t") {
			k, v = k+"="+v, "" // sipgo would quote such a value again
		}
		via.Params = append(via.Params, sip.HeaderKV{K: k, V: v})
	}
	return via
}

// checkMandatory looks for the headers of RFC 3261 8.1.1 that transactions and dialogs rest on.
func checkMandatory(msg sip.Message) error {
	if msg.Via() == nil {
		return errors.New("missing Via")
	}
	for _, name := range [...]string{"From", "To", "Call-ID", "CSeq", "Content-Length"} {
		n := 0
		for _, h := range headersOf(msg) {
			if is(h, name) {
				n++
			}
		}
		if n > 1 {
			return errors.New("more than one " + name)
		}
		if name != "Content-Length" && (n == 0 || name != "CSeq" && valueOf(msg, name) == "") {
			return errors.New("missing " + name)
		}
	}
	if req, ok := msg.(*sip.Request); ok && req.CSeq().MethodName != req.Method {
		return errors.New("CSeq names another method")
	}
	return nil
}
