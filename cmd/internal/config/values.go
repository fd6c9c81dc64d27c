package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/isfocus/mcptt/engine/signalling"
)

var (
	loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

	hostName = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,198}[a-z0-9])?$`)
	word     = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
	scheme   = regexp.MustCompile(`^(?i:sips?|tel):`)
)

func parseName(text string) (string, error) {
	if text == "" {
		return "", errors.New("it is empty")
	}
	if strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%.80q has a control character", text)
	}
	return text, nil
}

func parseHost(text string) (string, error) {
	host := strings.ToLower(text)
	if !hostName.MatchString(host) {
		return "", fmt.Errorf("%.80q is not a domain name such as example.org", text)
	}
	return host, nil
}

func parseNode(text string) (string, error) {
	if !word.MatchString(text) {
		return "", fmt.Errorf("%.80q is not a name of up to 63 letters, digits, dots, hyphens and underscores", text)
	}
	return text, nil
}

func parseCodec(text string) (string, error) {
	if !word.MatchString(text) {
		return "", fmt.Errorf("%.80q is not the name of a codec, such as AMR-WB", text)
	}
	return strings.ToUpper(text), nil
}

func parseAuthMode(text string) (AuthMode, error) {
	mode := AuthMode(strings.ToLower(text))
	if mode != AuthToken && mode != AuthOpen {
		return "", fmt.Errorf("%.80q is not token or open", text)
	}
	return mode, nil
}

// parseGlob lower-cases the host, as it is in an ID.
func parseGlob(text string) (string, error) {
	if scheme.MatchString(text) {
		return "", fmt.Errorf("%.80q has a scheme, and identities are matched without theirs", text)
	}
	if _, err := path.Match(text, ""); err != nil || text == "" {
		return "", fmt.Errorf("%.80q is not a pattern such as \"*@partner.example.org\"", text)
	}
	host := strings.IndexByte(text, '@') + 1
	if host == 0 {
		return text, nil
	}
	return text[:host] + strings.ToLower(text[host:]), nil
}

// parseAddr reads an IP address. No name is ever looked up; localhost is 127.0.0.1.
func parseAddr(text string) (netip.Addr, error) {
	if strings.EqualFold(text, "localhost") {
		return loopback, nil
	}
	bare := text
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		bare = text[1 : len(text)-1]
	}
	addr, err := netip.ParseAddr(bare)
	if err != nil || addr.IsMulticast() {
		return netip.Addr{}, fmt.Errorf("%.80q is not the IP address of a host", text)
	}
	return addr.Unmap(), nil
}

func parseUnicast(text string) (netip.Addr, error) {
	addr, err := parseAddr(text)
	return addr, cmp.Or(err, reachable(addr))
}

func reachable(addr netip.Addr) error {
	if addr.IsUnspecified() {
		return fmt.Errorf("nothing can be sent to %s", addr)
	}
	return nil
}

// parseAddrPort reads an address whose port may be left out.
func parseAddrPort(text string, port uint16) (netip.AddrPort, error) {
	host := text
	if colon := strings.LastIndexByte(text, ':'); strings.Count(text, ":") == 1 || strings.Contains(text, "]:") {
		n, err := strconv.ParseUint(text[colon+1:], 10, 16)
		if err != nil {
			return netip.AddrPort{}, fmt.Errorf("%.80q is not a port", text[colon+1:])
		}
		host, port = text[:colon], uint16(n)
	}
	if host == "" && text != "" {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), port), nil
	}
	addr, err := parseAddr(host)
	return netip.AddrPortFrom(addr, port), err
}

func parseListen(text string) (netip.AddrPort, error) {
	if _, err := parseAddr(text); err == nil || strings.Contains(text, "/") || !strings.Contains(text, ":") {
		return netip.AddrPort{}, fmt.Errorf("%.80q is not an address with a port, such as 127.0.0.1:8080", text)
	}
	return parseAddrPort(text, 0)
}

func parseAdvertised(text string) (netip.AddrPort, error) {
	addr, err := parseAddrPort(text, 0)
	return addr, cmp.Or(err, reachable(addr.Addr()))
}

func parseEndpoint(text string) (signalling.Endpoint, error) {
	name, rest, whole := strings.Cut(text, "://")
	transport := signalling.Transport(strings.ToLower(name))
	port, ok := map[signalling.Transport]uint16{signalling.UDP: 5060, signalling.TCP: 5060, signalling.TLS: 5061}[transport]
	if !ok || !whole {
		return signalling.Endpoint{}, fmt.Errorf("%.80q does not start with udp://, tcp:// or tls://", text)
	}
	addr, err := parseAddrPort(rest, port)
	return signalling.Endpoint{Transport: transport, Addr: addr}, err
}

// ParseDestination reads an endpoint to send to, such as udp://127.0.0.1:5060.
func ParseDestination(text string) (signalling.Endpoint, error) {
	e, err := parseEndpoint(text)
	if err != nil {
		return e, err
	}
	if e.Addr.Port() == 0 {
		return e, errors.New("nothing can be sent to port 0")
	}
	return e, reachable(e.Addr.Addr())
}

// parsePeers reads a network or one address. It refuses 127.0.0.9/8, which trusts far more than it seems to.
func parsePeers(text string) (netip.Prefix, error) {
	if addr, err := parseUnicast(text); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	switch {
	case err != nil || prefix.Addr().Is4In6():
		return prefix, fmt.Errorf("%.80q is not an IP address, or a network such as 127.0.0.0/24", text)
	case prefix != prefix.Masked():
		return prefix, fmt.Errorf("%s is ambiguous; write %s for the host or %s for the network", text, prefix.Addr(), prefix.Masked())
	}
	return prefix, nil
}

type portRange struct{ least, most uint16 }

func parsePorts(text string) (portRange, error) {
	from, to, _ := strings.Cut(text, "-")
	least, err1 := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	most, err2 := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if err1 != nil || err2 != nil || least == 0 || most < least+3 {
		return portRange{}, fmt.Errorf("%.80q is not a range of at least four ports, such as 20000-29999", text)
	}
	return portRange{uint16(least), uint16(most)}, nil
}

// parseURL never quotes the text, which may hold a password.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, errors.New("not an http:// or https:// URL")
	case u.User != nil:
		return nil, errors.New("the URL must not hold a user or a password")
	}
	return u, nil
}

func parseEtcd(text string) (string, error) {
	_, err := parseURL(text)
	return text, err
}

type keySet struct{ file, url string }

func (l *loader) parseKeySet(text string) (keySet, error) {
	if !strings.Contains(text, "://") {
		file, err := l.parsePath(text)
		return keySet{file: file}, err
	}
	u, err := parseURL(text)
	if err != nil {
		return keySet{}, err
	}
	if addr, _ := parseAddr(u.Hostname()); u.Scheme == "http" && !addr.IsLoopback() {
		return keySet{}, errors.New("keys that come over http could be anyone's; use https off loopback")
	}
	return keySet{url: text}, nil
}
