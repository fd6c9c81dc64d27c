package transport

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/stun/v3"
)

func binding(parts ...stun.Setter) *stun.Message {
	return stun.MustBuild(append([]stun.Setter{stun.TransactionID, stun.BindingRequest}, parts...)...)
}

func (p *peer) hearSTUN(req *stun.Message) *stun.Message {
	p.t.Helper()
	equal(p.t, "the deadline's error", p.SetReadDeadline(time.Now().Add(patience)), nil)
	raw, res := make([]byte, 100), new(stun.Message)
	equal(p.t, "the decoder's error", stun.Decode(raw[:must(p.Read(raw))], res), nil)
	equal(p.t, "the transaction", res.TransactionID, req.TransactionID)
	return res
}

func mapped(t testing.TB, res *stun.Message) netip.AddrPort {
	var a stun.XORMappedAddress
	equal(t, "the error of XOR-MAPPED-ADDRESS", a.GetFrom(res), nil)
	addr, _ := netip.AddrFromSlice(a.IP)
	return netip.AddrPortFrom(addr, uint16(a.Port))
}

func TestSTUNKeepAlive(t *testing.T) {
	n, alice := calling(t, Config{Tap: func(_ Direction, _ Flow, raw []byte) { t.Errorf("the tap saw %q", raw) }})
	good := binding(stun.NewSoftware("radio"), stun.Fingerprint)
	flipped := slices.Clone(good.Raw)
	flipped[25]++
	damaged := [][]byte{good.Raw[:len(good.Raw)-1], append(binding().Raw, 0), flipped, binding(stun.BindingSuccess).Raw}
	for _, raw := range damaged {
		alice.say(string(raw))
	}
	alice.say(string(binding(stun.NewType(stun.MethodBinding, stun.ClassIndication)).Raw))
	alice.say(string(good.Raw))
	res := alice.hearSTUN(good)
	equal(t, "the type", res.Type, stun.BindingSuccess)
	equal(t, "the address", mapped(t, res), alice.flow().Remote)
	equal(t, "the fingerprint's error", stun.Fingerprint.Check(res), nil)
	equal(t, "malformed messages", n.Stats().Malformed, uint64(len(damaged)))

	change := binding(stun.RawAttribute{Type: stun.AttrChangeRequest, Value: []byte{0, 0, 0, 6}})
	alice.say(string(change.Raw))
	var code stun.ErrorCodeAttribute
	equal(t, "the error of ERROR-CODE", code.GetFrom(alice.hearSTUN(change)), nil)
	equal(t, "the code", code.Code, stun.CodeUnknownAttribute)
}

func FuzzSTUN(f *testing.F) {
	f.Add(binding().Raw)
	f.Add(binding(stun.NewUsername("u"), stun.Fingerprint).Raw)
	f.Add(binding(stun.RawAttribute{Type: stun.AttrChangeRequest}).Raw)
	source := netip.MustParseAddrPort("[::1]:5060")
	f.Fuzz(func(t *testing.T, raw []byte) {
		answer, _ := answerSTUN(raw, source)
		if answer == nil {
			return
		}
		equal(t, "whether the answer is small", len(answer) <= len(raw)+24, true)
		res := &stun.Message{Raw: answer}
		equal(t, "the decoder's error", res.Decode(), nil)
		if res.Type != stun.BindingError {
			equal(t, "the address", mapped(t, res), source)
		}
		again, _ := answerSTUN(answer, source)
		equal(t, "the size of the answer to an answer", len(again), 0)
	})
}
