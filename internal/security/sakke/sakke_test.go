package sakke

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"filippo.io/bigmod"
)

var (
	rfcKMS = &KMS{
		z:    func() *bigmod.Nat { return reduce(unhex(rfcMaster), q) },
		ksak: func() *bigmod.Nat { return reduce(unhex(rfcKSAK), order256) },
	}
	rfcPublic   = sync.OnceValue(func() *EncryptionKey { return must(ParseEncryptionKey(unhex(rfcZ))) })
	rfcReceiver = sync.OnceValue(func() *Receiver { return must(NewReceiver(rfcPublic(), []byte(rfcID), unhex(rfcRSK))) })
	rfcRoot     = must(ParseAuthenticationKey(unhex(rfcKPAK)))
)

func wantHex(t *testing.T, name string, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, unhex(want)) {
		t.Errorf("%s = %X, want %s", name, got, want)
	}
}

func wantError(t *testing.T, name string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want an error with %q", name, err, want)
	}
}

func flip(b []byte, i int) []byte {
	b = slices.Clone(b)
	b[i] ^= 1
	return b
}

func TestRFC6508(t *testing.T) {
	wantHex(t, "Z", rfcKMS.EncryptionKey(), rfcZ)
	wantHex(t, "RSK", rfcKMS.ReceiverKey([]byte(rfcID)), rfcRSK)
	wantHex(t, "encapsulated data", rfcPublic().Encapsulate([SecretSize]byte(unhex(rfcSSV)), []byte(rfcID)), rfcR+rfcHint)
	secret, err := rfcReceiver().Decapsulate(unhex(rfcR + rfcHint))
	if err != nil {
		t.Fatal(err)
	}
	wantHex(t, "SSV", secret[:], rfcSSV)
}

func TestRFC6507(t *testing.T) {
	wantHex(t, "KPAK", rfcKMS.AuthenticationKey(), rfcKPAK)
	v := append(make([]byte, 45), unhex(rfcV)...)
	ssk, pvt, err := rfcKMS.SigningKey([]byte(rfcID), bytes.NewReader(v))
	if err != nil {
		t.Fatal(err)
	}
	wantHex(t, "SSK", ssk, rfcSSK)
	wantHex(t, "PVT", pvt, rfcPVT)
	signer := must(NewSigner(rfcRoot, []byte(rfcID), ssk, pvt))
	wantHex(t, "signature", must(signer.sign([]byte(rfcMessage), reduce(unhex(rfcJ), order256))), rfcSignature)
	if err := rfcRoot.Verify([]byte(rfcID), []byte(rfcMessage), unhex(rfcSignature)); err != nil {
		t.Error(err)
	}
}

// outsideGroup adds (0, 0), which has order 2, to a point.
func outsideGroup(text string) []byte {
	return must(parsePoint(unhex(text))).add(point{z: one}).bytes()
}

func TestDecapsulateRefuses(t *testing.T) {
	good, hint := unhex(rfcR+rfcHint), unhex(rfcHint)
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"short":             {good[1:], "272 bytes"},
		"compressed":        {flip(good, 0), "not an uncompressed point"},
		"off the curve":     {flip(good, 9), "not a point on the curve"},
		"x is p":            {slices.Concat(unhex("04"+hexP), make([]byte, elementSize), hint), "not a point on the curve"},
		"order 2":           {slices.Concat(unhex("04"), make([]byte, 2*elementSize), hint), "damaged"},
		"outside the group": {append(outsideGroup(rfcR), hint...), "damaged"},
		"the receiver key":  {unhex(rfcRSK + rfcHint), "damaged"},
		"changed hint":      {flip(good, pointSize), "damaged"},
		"for another":       {rfcPublic().Encapsulate([SecretSize]byte{1}, []byte("bob")), "another key"},
	} {
		_, err := rfcReceiver().Decapsulate(c.data)
		wantError(t, name, err, c.want)
	}
}

func TestKeysAreValidated(t *testing.T) {
	_, err := ParseEncryptionKey(outsideGroup(rfcZ))
	wantError(t, "Z outside the group", err, "order q")
	_, err = ParseEncryptionKey(append([]byte{uncompressed}, make([]byte, 2*elementSize)...))
	wantError(t, "Z of order 2", err, "order q")
	_, err = NewReceiver(rfcPublic(), []byte("bob"), unhex(rfcRSK))
	wantError(t, "another's RSK", err, "not issued")
	_, err = NewSigner(rfcRoot, []byte("bob"), unhex(rfcSSK), unhex(rfcPVT))
	wantError(t, "another's SSK", err, "not issued")
	_, err = ParseAuthenticationKey([]byte{0})
	wantError(t, "KPAK at infinity", err, "P-256")
	_, err = NewKMS(bytes.NewReader(make([]byte, 200)))
	wantError(t, "a random source of zeros", err, "unusable")
}

func TestVerifyRefuses(t *testing.T) {
	id, message, signature := []byte(rfcID), []byte(rfcMessage), unhex(rfcSignature)
	for i := range signature {
		if rfcRoot.Verify(id, message, flip(signature, i)) == nil {
			t.Errorf("accepted a signature changed at byte %d", i)
		}
	}
	wantError(t, "another signer", rfcRoot.Verify(flip(id, 0), message, signature), "wrong")
	wantError(t, "another message", rfcRoot.Verify(id, flip(message, 0), signature), "wrong")
	wantError(t, "zeros", rfcRoot.Verify(id, message, append(make([]byte, 64), unhex(rfcPVT)...)), "wrong")
	wantError(t, "short", rfcRoot.Verify(id, message, signature[1:]), "128 bytes")
}

func TestARepeatingRandomSourceDoesNotRepeatJ(t *testing.T) {
	signer := must(NewSigner(rfcRoot, []byte(rfcID), unhex(rfcSSK), unhex(rfcPVT)))
	a := must(signer.Sign([]byte("a"), rand.NewChaCha8([32]byte{})))
	b := must(signer.Sign([]byte("b"), rand.NewChaCha8([32]byte{})))
	if bytes.Equal(a[:scalarSize], b[:scalarSize]) {
		t.Error("two messages have the same r")
	}
	if err := rfcRoot.Verify([]byte(rfcID), []byte("a"), a); err != nil {
		t.Error(err)
	}
}

func FuzzDecapsulate(f *testing.F) {
	f.Add(unhex(rfcR + rfcHint))
	f.Fuzz(func(t *testing.T, data []byte) {
		secret, err := rfcReceiver().Decapsulate(data)
		if err == nil && !bytes.Equal(data, rfcPublic().Encapsulate(secret, []byte(rfcID))) {
			t.Errorf("accepted %X, which no sender makes", data)
		}
	})
}

func FuzzVerify(f *testing.F) {
	f.Add([]byte(rfcMessage), unhex(rfcSignature))
	f.Fuzz(func(t *testing.T, message, signature []byte) {
		if rfcRoot.Verify([]byte(rfcID), message, signature) == nil && string(message) != rfcMessage {
			t.Errorf("accepted a signature of %q", message)
		}
	})
}

func BenchmarkDecapsulate(b *testing.B) {
	receiver, data := rfcReceiver(), unhex(rfcR+rfcHint)
	for b.Loop() {
		must(receiver.Decapsulate(data))
	}
}

func BenchmarkVerify(b *testing.B) {
	signature := unhex(rfcSignature)
	for b.Loop() {
		if err := rfcRoot.Verify([]byte(rfcID), []byte(rfcMessage), signature); err != nil {
			b.Fatal(err)
		}
	}
}
