//go:build interop

package mikey

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/reference"
)

// vectors is the text of a vendor's test vectors.
type vectors string

func readVectors(t *testing.T) vectors {
	return vectors(reference.Read(t, "traffic/mikey-sakke-vectors.md"))
}

// after returns the text that follows a heading.
func (v vectors) after(heading string) vectors {
	_, rest, _ := strings.Cut(string(v), heading)
	return vectors(rest)
}

// get returns the next value of a name.
func (v vectors) get(name string) string {
	return strings.TrimSpace(regexp.MustCompile(`\s` + name + `[ :]+(.*)`).FindStringSubmatch(string(v))[1])
}

func (v vectors) number(name string) uint64 { return must(strconv.ParseUint(v.get(name), 10, 64)) }

func (v vectors) keys(user string) *Keys {
	u := v.after("KeyProv for " + user)
	return must(ParseKeys(fmt.Appendf(nil, `
kms: {uri: %q, key_period: %s, key_offset: %s, encryption_key: %s, authentication_key: %s}
identity: %q
keys: [{period: %s, decryption_key: %s, signing_key: %s, validation_token: %s}]`,
		v.get("KmsUri"), v.get("UserKeyPeriod"), v.get("UserKeyOffset"), v.get("PubEncKey"), v.get("PubAuthKey"),
		u.get("UserUri"),
		u.get("KeyPeriodNo"), u.get("UserDecryptKey"), u.get("UserSigningKeySSK"), u.get("UserPubTokenPVT"))))
}

func TestInteropVendorUIDs(t *testing.T) {
	for n := 1; n <= 5; n++ {
		v := readVectors(t).after(fmt.Sprint("### Test ", n))
		d := domain{v.get("kms_uri"), v.number("key_period"), v.number("key_period_offset")}
		if got := d.uid(v.get("uri"), v.number("current_key_period_no")); hex.EncodeToString(got[:]) != v.get("generated uid") {
			t.Errorf("test %d: got %x", n, got)
		}
	}
}

func TestInteropVendorCSK(t *testing.T) {
	all := readVectors(t)
	v := all.after("Test 2: CSK")
	theirs := must(parse([]byte(v.get("I-MESSAGE"))))
	r := NewResponder(all.keys("GMS"), func() time.Time { return theirs.time })
	m, err := r.Read([]byte(v.get("I-MESSAGE")))
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintf("%x %08x", m.Key.Secret(), uint32(m.Key.ID())); got != v.get("CSK")+" "+v.get("CSK-ID") {
		t.Errorf("got the key and ID %s", got)
	}
	if !m.From("sip:alice@streamwide.com") || m.From("sip:bob@streamwide.com") {
		t.Error("the initiator is not alice alone")
	}

	// With the same inputs we write the same bytes, up to the vendor's extension payload.
	random := io.MultiReader(bytes.NewReader(theirs.rand), seeded(1))
	ours := must(parse(must(all.keys("Alice").Write(m.Key, v.get("Responder URI"), theirs.time, random))))
	want := bytes.Replace(theirs.signed, []byte{payloadExtension, parameterSet, schemeUID}, []byte{payloadSign, parameterSet, schemeUID}, 1)
	if !bytes.HasPrefix(want, ours.signed[:len(ours.signed)-2]) {
		t.Errorf("we write\n%x, and the vendor\n%x", ours.signed, theirs.signed)
	}
}

func TestInteropOtherVendorKeysAreNotCSKs(t *testing.T) {
	all := readVectors(t)
	for _, heading := range []string{"Test 1: GMK", "Test 3: PCK", "Test 4: GMK"} {
		_, err := responderAt(start).Read([]byte(all.after(heading).get("I-MESSAGE")))
		wantError(t, heading, err, "not a CSK")
	}
}
