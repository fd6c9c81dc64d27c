package protect

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
	"github.com/isfocus/mcptt/internal/security/mikey"
)

var (
	none      = Protection{}
	encrypted = Protection{Confidentiality: true}
	signed    = Protection{Integrity: true}
	both      = encrypted.Or(signed)

	key      = must(mikey.NewCSK(seeded(1)))
	otherKey = must(mikey.NewCSK(seeded(2)))
	// sameName has the ID of key, and another secret.
	sameName = must(mikey.NewCSK(io.MultiReader(io.LimitReader(seeded(1), 4), seeded(2))))
)

// In these bodies, all that must be hidden holds the word "secret", or is "true".
var (
	sdp      = body.Part{Type: body.SDP, Data: []byte("v=0\r\n")}
	infoPart = body.Info{
		AccessToken: body.NewToken("secret<&>token"), SessionType: body.Prearranged, ClientID: "urn:uuid:secret",
		RequestURI: "sip:secret-fire@example.org", CallingUser: "sip:secret-é@example.org", CallingGroup: "sip:secret@example.org",
		Emergency: body.True, Alert: body.True, NonAcknowledged: []calls.ID{"sip:secret-bob@example.org"},
	}.Part()
	listPart = xml(body.ResourceLists, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:secret@example.org"/></list></resource-lists>`)
	invite   = body.Parts{sdp, infoPart, listPart}

	samples = body.Parts{
		infoPart, listPart,
		body.Info{Service: body.MCData, AccessToken: body.NewToken("secret"), RequestURI: "sip:secret@example.org"}.Part(),
		xml(body.MCPTTInfo, "<m:mcpttinfo xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'>\r\n\r\n<m:mcptt-Params><m:mcptt-request-uri type='Normal'>tel:secret</m:mcptt-request-uri></m:mcptt-Params></m:mcpttinfo>\r\n"),
		body.Presence{Entity: "sip:secret@example.org", Tuples: []body.Tuple{
			{ID: "urn:uuid:secret", Affiliations: []body.Affiliation{{Group: "sip:secret@example.org"}, {Client: "secret"}}},
		}}.Part(),
		body.Regroup{
			Action: body.Create, ID: "sip:secret@example.org", Preconfigured: "sip:secret@example.org",
			Groups: []calls.ID{"sip:secret1@example.org", "sip:secret2@example.org"}, Users: []calls.ID{"sip:secret@example.org"},
		}.Part(),
		xml(body.PoCSettings, `<poc-settings><entity id="secret"><am-settings/></entity></poc-settings>`),
		xml(body.ConferenceInfo, `<conference-info entity="sip:secret@a"><users><user entity="sip:secret@b"><endpoint entity="sip:secret@c"/></user></users></conference-info>`),
		xml(body.MCPTTLocation, `<location-info><Report><mcptt-reporting-uri>sip:secret@a</mcptt-reporting-uri><CurrentLocation>`+
			`<CurrentServingEcgi type="Normal"><Ecgi>secret</Ecgi></CurrentServingEcgi>`+
			`<CurrentCoordinate><latitude type="Normal"><threebytes>secret</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`),
	}
)

func seeded(n byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{n}) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func xml(t body.MediaType, text string) body.Part { return body.Part{Type: t, Data: []byte(text)} }

func sealed(p Protection, parts ...body.Part) body.Parts { return must(Seal(parts, key, p, seeded(3))) }

// sameXML compares two documents as the readers see them.
func sameXML(a, b []byte) bool {
	return reflect.DeepEqual(must(xmldoc.Parse(a, maxDocument)).Detach(), must(xmldoc.Parse(b, maxDocument)).Detach())
}

// edited returns the parts with the first match of a pattern replaced in one of them.
func edited(parts body.Parts, i int, pattern, with string) body.Parts {
	parts = slices.Clone(parts)
	parts[i].Data = regexp.MustCompile(`(?s)`+pattern+`(?P<rest>.*)`).ReplaceAll(parts[i].Data, []byte(with+"${rest}"))
	return parts
}

func TestSealThenOpen(t *testing.T) {
	for _, sample := range samples {
		for _, p := range []Protection{none, encrypted, signed, both} {
			whole := body.Join(sealed(p, sdp, sample)...)
			if shows := regexp.MustCompile(`secret|>true<`).Match(whole.Data); shows == p.Confidentiality {
				t.Errorf("%+v: secrets show: %t, in %s", p, shows, whole.Data)
			}
			for _, demanded := range []Protection{none, p} {
				parts, found, err := Open(must(body.Split(string(whole.Type), whole.Data)), key, demanded)
				if err != nil || found != p || len(parts) != 2 || !reflect.DeepEqual(parts[0], sdp) || !sameXML(parts[1].Data, sample.Data) {
					t.Errorf("%s, %+v: got %s, %+v, %v", sample.Type, p, parts, found, err)
				}
			}
		}
	}
}

func TestArgumentsStayAsTheyAre(t *testing.T) {
	parts := append(make(body.Parts, 0, 8), invite...)
	out := sealed(both, parts...)
	if !reflect.DeepEqual(parts, invite) || parts[:4][3].Type != "" {
		t.Error("Seal changed its argument")
	}
	if _, _, err := Open(out, key, both); err != nil || !reflect.DeepEqual(out, sealed(both, invite...)) {
		t.Errorf("Open changed its argument, or Seal is not deterministic: %v", err)
	}
}

func TestEveryValueHasItsOwnIV(t *testing.T) {
	values := regexp.MustCompile(`(?:<CipherValue>|;iv=)(.{16})`).FindAllSubmatch(body.Join(sealed(both, samples...)...).Data, -1)
	seen := map[string]bool{}
	for _, v := range values {
		seen[string(v[1])] = true
	}
	if len(seen) != len(values) || len(seen) < len(samples) {
		t.Errorf("%d IVs for %d values", len(seen), len(values))
	}
}

func TestPlainMessagesAreNotParsed(t *testing.T) {
	allocations := testing.AllocsPerRun(10, func() {
		if parts, found, err := Open(invite, mikey.CSK{}, none); err != nil || found != none || &parts[0] != &invite[0] {
			t.Errorf("got %+v, %v", found, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestOpenAccepts(t *testing.T) {
	utf16 := edited(sealed(encrypted, infoPart), 0, "UTF-8", "UTF-16")
	utf16[0].Data = must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(utf16[0].Data))
	oddID := infoPart
	oddID.ID = "a/b%c d@example.org"
	for name, c := range map[string]struct {
		parts           body.Parts
		demanded, found Protection
	}{
		"no body":                   {nil, both, none},
		"SDP alone":                 {sealed(both, sdp), both, none},
		"an indication in clear":    {body.Parts{body.Info{Emergency: body.True}.Part()}, encrypted, none},
		"UTF-16":                    {utf16, none, encrypted},
		"a Content-ID with escapes": {sealed(signed, oddID), signed, signed},
		"an operator's own domain":  {edited(sealed(encrypted, listPart), 0, uriDomain, "example.org"), encrypted, encrypted},
	} {
		if _, found, err := Open(c.parts, key, c.demanded); err != nil || found != c.found {
			t.Errorf("%s: got %+v, %v", name, found, err)
		}
	}
}

type refusal struct {
	parts    body.Parts
	demanded Protection
	want     string
}

func checkRefusals(t *testing.T, sentinel error, cases map[string]refusal) {
	t.Helper()
	for name, c := range cases {
		parts, _, err := Open(c.parts, key, c.demanded)
		if !errors.Is(err, sentinel) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") || parts != nil {
			t.Errorf("%s: got %v, want %q with %q", name, err, sentinel, c.want)
		}
	}
}

func TestIntegrityFailures(t *testing.T) {
	good := sealed(both, invite...)
	added := func(t body.MediaType, id string) body.Parts {
		return append(body.Parts{{Type: t, ID: id, Data: []byte("<presence/>")}}, good...)
	}
	disguised := slices.Clone(good)
	disguised[2].Type = "text/plain"
	checkRefusals(t, ErrIntegrity, map[string]refusal{
		"unsigned":              {good[:3], signed, "not signed"},
		"another key":           {must(Seal(invite, otherKey, both, seeded(3))), none, "unknown key"},
		"another secret":        {must(Seal(invite, sameName, both, seeded(3))), none, "HMAC is wrong"},
		"a part added":          {added(body.PIDF, "new"), none, "leave out"},
		"a part with no ID":     {added(body.PIDF, ""), none, "leave out"},
		"a part with a used ID": {added(body.PIDF, good[1].ID), none, "two parts"},
		"a part removed":        {slices.Delete(slices.Clone(good), 1, 2), none, "names no XML part"},
		"a part disguised":      {disguised, none, "names no XML part"},
		"a signature removed":   {edited(good, 3, `<Signature .*?</Signature>`, ""), none, "leave out"},
		"no signatures":         {edited(good, 3, `<Signature .*</Signature>`, ""), none, "no <signatures>"},
		"two signature parts":   {added(body.MCPTTSigned, ""), none, "several parts"},
		"a second SignedInfo":   {edited(good, 3, `<SignatureValue>`, "<SignedInfo/><SignatureValue>"), none, "2 <SignedInfo>"},
		"a truncated HMAC":      {edited(good, 3, `(<SignatureValue>.{16})[^<]*`, "${1}"), none, "12 bytes"},
		"SHA-1":                 {edited(good, 3, `hmac-sha256`, "hmac-sha1"), none, "not supported"},
		"a DTD":                 {edited(good, 3, `<signatures`, "<!DOCTYPE signatures><signatures"), none, "DTD"},
		"huge signatures":       {edited(good, 3, `<Signature `, strings.Repeat(" ", maxSignatures)+"<Signature "), none, "too large"},
	})
	if _, _, err := Open(good, mikey.CSK{}, none); !errors.Is(err, ErrIntegrity) {
		t.Errorf("with no key: %v", err)
	}
}

func TestDecryptionFailures(t *testing.T) {
	good := sealed(encrypted, invite...)
	content := func(plain string) body.Parts {
		c := encrypter{key: key, aead: must(newAEAD(key)), random: seeded(4)}
		nonce, data := c.seal([]byte(plain))
		return edited(good, 1, `<CipherValue>[^<]*`, "<CipherValue>"+encodeBase64(append(nonce, data...)))
	}
	checkRefusals(t, ErrDecryption, map[string]refusal{
		"a token in clear":        {sealed(signed, infoPart), both, "<mcptt-access-token> is in clear"},
		"a URI in clear":          {body.Parts{listPart}, encrypted, "the uri of <entry> is in clear"},
		"clear beside encrypted":  {edited(good, 1, `</mcptt-request-uri>`, "<mcpttURI>sip:a@b</mcpttURI></mcptt-request-uri>"), encrypted, "in clear"},
		"another key":             {must(Seal(invite, otherKey, encrypted, seeded(3))), none, "unknown key"},
		"a URI under another key": {must(Seal(body.Parts{listPart}, otherKey, encrypted, seeded(3))), none, "unknown key"},
		"another secret":          {must(Seal(invite, sameName, encrypted, seeded(3))), none, "under another key"},
		"only marked":             {edited(invite, 1, `Normal`, "Encrypted"), none, "marked as encrypted"},
		"CBC":                     {edited(good, 1, `aes128-gcm`, "aes128-cbc"), none, "not supported"},
		"a reference":             {edited(good, 1, `<CipherValue>.*?</CipherValue>`, `<CipherReference URI="cid:a"/>`), none, "0 <CipherValue>"},
		"a short value":           {edited(good, 1, `<CipherValue>[^<]*`, "<CipherValue>AAAA"), none, "IV has 3 bytes"},
		"a URI with no IV":        {edited(good, 2, `;iv=`, ";vi="), none, "IV has 0 bytes"},
		"a DTD":                   {edited(good, 1, `<mcpttinfo`, "<!DOCTYPE mcpttinfo><mcpttinfo"), none, "DTD"},
		"broken plaintext":        {content("<secret>"), none, "not XML"},
		"escaping plaintext":      {content("</content><content>"), none, "not XML"},
		"encrypted twice":         {content("<EncryptedData/>"), none, "twice"},
	})
	if _, _, err := Open(good, mikey.CSK{}, none); !errors.Is(err, ErrDecryption) {
		t.Errorf("with no key: %v", err)
	}
}

func TestEverySignedByteCounts(t *testing.T) {
	good := sealed(both, listPart)
	signatures := good[1].Data
	spans := [][2]int{
		{0, len(good[0].Data)},
		{bytes.Index(signatures, []byte("<SignedInfo>")), bytes.Index(signatures, []byte("</Signature>"))},
	}
	for part, span := range spans {
		for i := span[0]; i < span[1]; i++ {
			good[part].Data[i] ^= 1
			if _, _, err := Open(good, key, none); !errors.Is(err, ErrIntegrity) {
				t.Errorf("byte %d of %s: got %v", i, good[part].Data, err)
			}
			good[part].Data[i] ^= 1
		}
	}
}

func TestSealRefuses(t *testing.T) {
	twin := body.Part{Type: body.PIDF, ID: "a", Data: []byte("<presence/>")}
	for want, seal := range map[string]func() (body.Parts, error){
		"no key":         func() (body.Parts, error) { return Seal(invite, mikey.CSK{}, signed, seeded(1)) },
		"random source":  func() (body.Parts, error) { return Seal(invite, key, encrypted, strings.NewReader("")) },
		"signed already": func() (body.Parts, error) { return Seal(sealed(signed, infoPart), key, both, seeded(1)) },
		"two parts":      func() (body.Parts, error) { return Seal(body.Parts{twin, twin}, key, signed, seeded(1)) },
	} {
		if parts, err := seal(); err == nil || !strings.Contains(err.Error(), want) || parts != nil {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzSignatures(f *testing.F) {
	good := sealed(signed, listPart)
	f.Add(good[0].Data, good[1].Data)
	f.Fuzz(func(t *testing.T, data, signatures []byte) {
		parts := slices.Clone(good)
		parts[0].Data, parts[1].Data = data, signatures
		if _, _, err := Open(parts, key, none); !errors.Is(err, ErrIntegrity) && !bytes.Equal(data, listPart.Data) {
			t.Errorf("a forgery gave %v", err)
		}
	})
}

func FuzzDecrypt(f *testing.F) {
	for _, part := range sealed(encrypted, samples...) {
		f.Add(part.Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parts, found, err := Open(body.Parts{{Type: body.MCPTTInfo, Data: data}}, key, encrypted)
		if err != nil && !errors.Is(err, ErrDecryption) || err == nil && found == none && !bytes.Equal(parts[0].Data, data) {
			t.Errorf("got %s, %v", parts, err)
		}
	})
}

func BenchmarkOpen(b *testing.B) {
	for name, p := range map[string]Protection{"plain": none, "protected": both} {
		b.Run(name, func(b *testing.B) {
			parts := sealed(p, invite...)
			for b.Loop() {
				if _, _, err := Open(parts, key, p); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
