package signalling

import (
	"net/netip"
	"strings"
	"testing"
)

func endpointsOf(urls string) (all []Endpoint) {
	for url := range strings.FieldsSeq(urls) {
		name, addr, _ := strings.Cut(url, "://")
		all = append(all, Endpoint{Transport(name), netip.MustParseAddrPort(addr)})
	}
	return all
}

func TestEachListenerAdvertisesItsOwnPort(t *testing.T) {
	const udp, tcp, tls, udp6 = "udp://127.0.0.1:5060 ", "tcp://127.0.0.1:5060 ", "tls://127.0.0.1:5061 ", "udp://[::1]:5060 "
	for _, c := range []struct{ listen, advertise, want string }{
		{udp + tcp, "127.0.0.2:15060", "127.0.0.2:15060 127.0.0.2:15060"},
		{udp + tls, "127.0.0.2:0", "127.0.0.2:0 127.0.0.2:0"},
		{tls + udp + tcp, "127.0.0.2:15060", "127.0.0.2:0 127.0.0.2:15060 127.0.0.2:15060"},
		{udp + tls, "127.0.0.2:5061", "127.0.0.2:0 127.0.0.2:5061"},
		{tls, "127.0.0.2:443", "127.0.0.2:443"},
		{udp6 + udp, "127.0.0.2:15060", "none 127.0.0.2:15060"},
		{udp6 + udp, "[::1]:15060", "[::1]:15060 none"},
		{udp6, "127.0.0.2:15060", "127.0.0.2:15060"},
	} {
		config := Config{Listen: endpointsOf(c.listen), Advertise: netip.MustParseAddrPort(c.advertise)}
		for i, text := range strings.Fields(c.want) {
			want, _ := netip.ParseAddrPort(text) // zero for none
			if got := config.advertised(config.Listen[i]); got != want {
				t.Errorf("of %s with %s, %s advertises %s, want %s", c.listen, c.advertise, config.Listen[i], got, text)
			}
		}
	}
}

func TestAdvertiseFor(t *testing.T) {
	listeners, own := endpointsOf("udp://127.0.0.1:5060 tcp://127.0.0.1:5060"), netip.MustParseAddrPort("127.0.0.3:80")
	c := Config{
		Domain: "example.org", Auth: Auth{Open: true}, Listen: listeners,
		Advertise: netip.MustParseAddrPort("127.0.0.2:15060"), AdvertiseFor: map[Endpoint]netip.AddrPort{listeners[1]: own},
	}
	if udp, tcp := c.advertised(listeners[0]), c.advertised(listeners[1]); udp != c.Advertise || tcp != own {
		t.Errorf("UDP advertises %s, and TCP %s", udp, tcp)
	}
	for want, given := range map[string]map[Endpoint]netip.AddrPort{
		"is not a listener":   {{TLS, listeners[0].Addr}: own},
		"nothing can be sent": {listeners[0]: {}},
	} {
		c.AdvertiseFor = given
		if _, err := c.withDefaults(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
