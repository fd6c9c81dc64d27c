package mikey

import (
	"bytes"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/security/sakke"
)

const (
	aliceID  = "sip:alice@example.org"
	serverID = "sip:mcptt@example.org"
)

var (
	start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	key   = must(NewCSK(seeded(1)))

	kms       = sync.OnceValue(func() *KMS { return must(NewKMS("kms.example.org", seeded(2))) })
	aliceFile = sync.OnceValue(func() []byte { return must(kms().Issue(aliceID, start, seeded(3))) })
	alice     = sync.OnceValue(func() *Keys { return must(ParseKeys(aliceFile())) })
	server    = sync.OnceValue(func() *Keys { return must(ParseKeys(must(kms().Issue(serverID, start, seeded(4))))) })
	upload    = sync.OnceValue(func() []byte { return must(alice().Write(key, serverID, start, seeded(5))) })
)

func seeded(n byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{n}) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func responderAt(t time.Time) *Responder {
	return NewResponder(server(), func() time.Time { return t })
}

func wantError(t *testing.T, name string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want an error with %q", name, err, want)
	}
}

// resigned returns the upload after a change, with alice's signature.
func resigned(change func(signed []byte) []byte) []byte {
	signed := change(slices.Clone(must(parse(upload())).signed))
	return append(signed, must(must(alice().at(start)).signer.Sign(signed, seeded(6)))...)
}

func replacing(old, with string) []byte {
	return resigned(func(b []byte) []byte { return bytes.Replace(b, []byte(old), []byte(with), 1) })
}

func TestTheKeyArrives(t *testing.T) {
	text, hashed := base64.StdEncoding.EncodeToString(upload()), alice().domain.uid(aliceID, alice().domain.periodAt(start))
	for name, data := range map[string][]byte{
		"binary":           upload(),
		"with a line end":  slices.Concat(upload(), []byte("\r\n")),
		"base64":           []byte(text),
		"as in SDP":        []byte("mikey " + text[:60] + "\r\n" + text[60:]),
		"initiator as URI": replacing("\x08\x01\x00\x20"+string(hashed[:]), "\x01\x01\x00\x15"+aliceID),
	} {
		m, err := responderAt(start.Add(Window)).Read(data)
		if err != nil || m.Key != key || !m.Time.Equal(start) || !m.From(aliceID) || m.From("sip:bob@example.org") {
			t.Errorf("%s: got %v, %v", name, m, err)
		}
	}
	if bytes.Contains(upload(), key.Secret()) || bytes.Contains(upload(), []byte("alice")) {
		t.Error("the message shows the key or the user")
	}
}

func TestSignerIsKnownByAnotherSpelling(t *testing.T) {
	kms := must(NewKMS("kms.example.org", seeded(9)))
	issue := func(uri string) *Keys { return must(ParseKeys(must(kms.Issue(uri, start, seeded(9))))) }
	read := func(signer string) Message {
		return must(NewResponder(issue(serverID), func() time.Time { return start }).Read(must(issue(signer).Write(key, serverID, start, seeded(1)))))
	}
	if !read("sip:zoë@example.org").From("sip:zo%C3%AB@example.org") {
		t.Error("the readable spelling was not tried")
	}
	if m := read("tel:+1-555"); !m.From("tel:+1555", "tel:+1-555") || m.From("tel:+1556", "tel:+1-555") {
		t.Error("a spelling must count for its own identity alone")
	}
}

func TestLabKeysLastTenYearsAndPast2036(t *testing.T) {
	later := start.Add(labPeriod * time.Second)
	m, err := responderAt(later).Read(must(alice().Write(key, serverID, later, seeded(1))))
	if err != nil || !m.Time.Equal(later) || !m.From(aliceID) {
		t.Errorf("got %v, %v", m, err)
	}
	wantError(t, "after the last period", alice().Check(start.AddDate(20, 0, 0)), "no keys for period")
}

func TestReadRefuses(t *testing.T) {
	stranger := must(ParseKeys(must(must(NewKMS("kms.example.org", seeded(9))).Issue(aliceID, start, seeded(9)))))
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"empty":           {nil, "cut short"},
		"text":            {[]byte("<xml/>"), "neither"},
		"huge":            {make([]byte, maxMessage+1), "longer than"},
		"trailing bytes":  {slices.Concat(upload(), []byte{1}), "goes on"},
		"old":             {must(alice().Write(key, serverID, start.Add(-Window-time.Second), seeded(1))), "5m1s from our clock"},
		"early":           {must(alice().Write(key, serverID, start.Add(Window+time.Second), seeded(1))), "5m1s from our clock"},
		"for bob":         {must(alice().Write(key, "sip:bob@example.org", start, seeded(1))), "not addressed to " + serverID},
		"a foreign KMS":   {must(stranger.Write(key, serverID, start, seeded(1))), "signature is wrong"},
		"another KMS URI": {replacing("kms.example.org", "kms.example.net"), "kms.example.net"},
		"no initiator":    {replacing("\x08\x01\x00\x20", "\x05\x01\x00\x20"), "no initiator"},
		"two responders":  {replacing("\x08\x01\x00\x20", "\x09\x01\x00\x20"), "repeats"},
		"a group key":     {resigned(func(b []byte) []byte { b[4] &= 0x0f; return b }), "purpose 0"},
		"a changed hint":  {resigned(func(b []byte) []byte { b[len(b)-3]++; return b }), "damaged"},
	} {
		_, err := responderAt(start).Read(c.data)
		wantError(t, name, err, c.want)
	}
}

func TestEveryByteCounts(t *testing.T) {
	r := responderAt(start)
	for i := range upload() {
		changed := slices.Clone(upload())
		changed[i] ^= 1
		for _, data := range [][]byte{changed, upload()[:i]} {
			if _, err := r.Read(data); err == nil {
				t.Errorf("accepted a message changed or cut at byte %d", i)
			}
		}
	}
	if len(r.guard.seen) != 0 {
		t.Error("a forgery was remembered, and so decapsulated")
	}
}

func TestReplay(t *testing.T) {
	r := responderAt(start)
	must(r.Read(upload()))
	negated := slices.Clone(upload())
	s := negated[len(negated)-sakke.SignatureSize+32:][:32]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	for name, data := range map[string][]byte{
		"the same":       upload(),
		"in base64":      base64.StdEncoding.AppendEncode(nil, upload()),
		"with s negated": negated,
	} {
		if _, err := r.Read(data); !errors.Is(err, ErrReplayed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := r.Read(must(alice().Write(key, serverID, start, seeded(7)))); err != nil {
		t.Errorf("the same key in a new message: %v", err)
	}
}

func TestReplayGuardIsBounded(t *testing.T) {
	var g replayGuard
	admit := func(user, message int, stamp, now time.Time) error {
		return g.admit(uid{byte(user), byte(user >> 8)}, digest{byte(message), byte(message >> 8), byte(message >> 16)}, stamp, now)
	}
	for i := range maxRemembered {
		if err := admit(i/maxPerInitiator, i, start, start); err != nil {
			t.Fatal(err)
		}
	}
	wantError(t, "one user", admit(0, maxRemembered, start, start), "the initiator has sent")
	wantError(t, "all users", admit(999, maxRemembered, start, start), "have come")
	wantError(t, "at the window's edge", admit(0, 0, start, start.Add(Window)), "is a replay")
	later := start.Add(Window + sweepInterval)
	if err := admit(0, maxRemembered, later, later); err != nil || len(g.seen) != 1 || len(g.counts) != 1 {
		t.Errorf("after the window: %v, with %d messages of %d users", err, len(g.seen), len(g.counts))
	}
	wantError(t, "after the clock is set back", admit(0, 0, start, start), "set back")
}

func TestKeysDoNotPrint(t *testing.T) {
	k := makeCSK(0x2000abcd, []byte("sixteen byte key"))
	type binding struct{ key CSK }
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		fmt.Fprintf(&out, strings.Repeat(verb, 4), k, &k, binding{k}, Message{Key: k})
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", k)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", k, "binding", binding{k})
	for _, form := range []string{"sixteen", "7369787465656e", "115 105 120", "0x73, 0x69", "c2l4dGVlb"} {
		if strings.Contains(out.String(), form) {
			t.Errorf("the key shows in %s", &out)
		}
	}
	if got := fmt.Sprintf("%v, %#v", k, alice()); got != "CSK 2000abcd, keys of "+aliceID {
		t.Error(got)
	}
}

func TestCSKSurvivesJSON(t *testing.T) {
	var got [2]CSK
	if err := json.Unmarshal(must(json.Marshal([2]CSK{key})), &got); err != nil || got != [2]CSK{key} {
		t.Errorf("got %v, %v", got, err)
	}
	wantError(t, "a short key", json.Unmarshal([]byte(`{"id":1,"secret":"AAAA"}`), &got[0]), "16 bytes")
}

func FuzzRead(f *testing.F) {
	f.Add(upload())
	f.Add(base64.StdEncoding.AppendEncode([]byte("mikey "), upload()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := responderAt(start).Read(data); err == nil && (m.Key != key || !m.From(aliceID)) {
			t.Errorf("accepted %v", m)
		}
	})
}
