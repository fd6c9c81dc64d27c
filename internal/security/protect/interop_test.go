//go:build interop

package protect

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/reference"
)

func tempFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// run returns what a tool writes for a document.
func run(t *testing.T, tool string, document []byte, arguments ...string) ([]byte, error) {
	t.Helper()
	var complaints bytes.Buffer
	command := exec.Command(reference.Tool(t, tool), append(arguments, tempFile(t, document))...)
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", tool, err, &complaints)
	}
	return out, nil
}

// xmlsec runs xmlsec1 with the key under its name, and with each part under its cid: URL.
func xmlsec(t *testing.T, verb string, document []byte, parts body.Parts, more ...string) ([]byte, error) {
	t.Helper()
	kind := "--hmackey:"
	if verb == "--encrypt" || verb == "--decrypt" {
		kind = "--aeskey:"
	}
	arguments := []string{verb, kind + key.ID().String(), tempFile(t, key.Secret())}
	for _, part := range parts {
		arguments = append(arguments, "--url-map:cid:"+part.ID, tempFile(t, part.Data))
	}
	return run(t, "xmlsec1", document, append(arguments, more...)...)
}

func TestInteropXmlsecVerifiesOurs(t *testing.T) {
	parts := sealed(both, infoPart, listPart)
	for i := range 2 {
		signature := []string{"--node-xpath", fmt.Sprintf("/*/*[%d]", i+1)}
		if _, err := xmlsec(t, "--verify", parts[2].Data, parts[:2], signature...); err != nil {
			t.Error(err)
		}
		if _, err := xmlsec(t, "--verify", parts[2].Data, edited(parts, i, "xmlns", "xmlnz")[:2], signature...); err == nil {
			t.Errorf("xmlsec1 accepts a changed %s", parts[i].Type)
		}
	}
}

func TestInteropXmlsecDecryptsOurs(t *testing.T) {
	data := sealed(encrypted, infoPart)[0].Data
	for range bytes.Count(data, []byte("<EncryptedData")) { // one at each run
		data = must(xmlsec(t, "--decrypt", data, nil))
	}
	if !sameXML(bytes.ReplaceAll(data, []byte(`"Encrypted"`), []byte(`"Normal"`)), infoPart.Data) {
		t.Errorf("got %s", data)
	}
}

const encryptionTemplate = `<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#%s">
  <e:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
  <ds:KeyInfo xmlns:ds="http://www.w3.org/2000/09/xmldsig#"><ds:KeyName>%s</ds:KeyName></ds:KeyInfo>
  <e:CipherData><e:CipherValue/></e:CipherData>
</e:EncryptedData>`

func TestInteropWeDecryptXmlsecs(t *testing.T) {
	plain := body.Info{AccessToken: body.NewToken("secret<&>token")}.Part()
	marked := tempFile(t, bytes.ReplaceAll(plain.Data, []byte("Normal"), []byte("Encrypted")))
	for _, c := range []struct{ kind, node string }{{"Content", "/*/*/*"}, {"Element", "/*/*/*/*"}, {"Content", "/*/*/*/*"}} {
		template := fmt.Appendf(nil, encryptionTemplate, c.kind, key.ID())
		theirs := body.Parts{{Type: plain.Type, Data: must(xmlsec(t, "--encrypt", template, nil, "--xml-data", marked, "--node-xpath", c.node))}}
		parts, found, err := Open(theirs, key, encrypted)
		if err != nil || found != encrypted || !sameXML(parts[0].Data, plain.Data) {
			t.Errorf("%v: got %s, %v, from %s", c, parts, err, theirs)
		}
		at := bytes.Index(theirs[0].Data, []byte("<e:CipherValue>")) + 40
		theirs[0].Data[at] ^= 1
		if _, _, err := Open(theirs, key, none); !errors.Is(err, ErrDecryption) {
			t.Errorf("%v: a changed byte gives %v", c, err)
		}
	}
}

const signatureTemplate = `<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:x="urn:example">
  <ds:Signature>
    <ds:SignedInfo>
      <!-- a comment -->
      <ds:CanonicalizationMethod Algorithm=%q>%s</ds:CanonicalizationMethod>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256">%s</ds:SignatureMethod>
      <ds:Reference URI="cid:info@example.org">%s
        <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue/>
    <ds:KeyInfo><ds:KeyName>%s</ds:KeyName></ds:KeyInfo>
  </ds:Signature>
</signatures>`

func TestInteropWeVerifyXmlsecs(t *testing.T) {
	const (
		inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
		exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	)
	part := infoPart
	part.ID = "info@example.org"
	for name, c := range map[string]struct {
		form, prefixes, length, transforms string
		want                               error
	}{
		"inclusive":     {form: inclusive},
		"with comments": {form: inclusive + "#WithComments"},
		"version 1.1":   {form: "http://www.w3.org/2006/12/xml-c14n11"},
		"exclusive":     {form: exclusive},
		"a prefix list": {form: exclusive, prefixes: `<InclusiveNamespaces xmlns="` + exclusive + `" PrefixList="x"/>`},
		"a transform":   {form: inclusive, transforms: `<ds:Transforms><ds:Transform Algorithm="` + exclusive + `"/></ds:Transforms>`},
		"truncated":     {form: inclusive, length: "<ds:HMACOutputLength>128</ds:HMACOutputLength>", want: ErrIntegrity},
	} {
		template := fmt.Appendf(nil, signatureTemplate, c.form, c.prefixes, c.length, c.transforms, key.ID())
		theirs := body.Parts{part, {Type: body.MCPTTSigned, Data: must(xmlsec(t, "--sign", template, body.Parts{part}))}}
		if _, _, err := Open(theirs, key, signed); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if _, _, err := Open(edited(theirs, 0, "fire", "fira"), key, none); !errors.Is(err, ErrIntegrity) {
			t.Errorf("%s: a changed byte gives %v", name, err)
		}
	}
}

func TestInteropSealedBodiesAreValid(t *testing.T) {
	report := xml(body.MCPTTLocation, `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency">`+
		`<mcptt-reporting-uri>sip:alice@example.org</mcptt-reporting-uri><CurrentLocation><CurrentCoordinate>`+
		`<longitude><threebytes>1</threebytes></longitude><latitude><threebytes>2</threebytes></latitude>`+
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`)
	for _, part := range sealed(encrypted, infoPart, listPart, report) {
		if _, err := run(t, "xmllint", part.Data, "--nonet", "--noout", "--schema", reference.Path(t, "schemas/all.xsd")); err != nil {
			t.Error(err)
		}
	}
}

func TestInteropCapturedBodiesSurvive(t *testing.T) {
	for _, name := range []string{"group-03-PUBLISH", "group-05-PUBLISH", "emergency-03-INVITE", "private-03-INVITE"} {
		head, data, _ := bytes.Cut(reference.Read(t, "traffic/mcop/"+name+".sip"), []byte("\r\n\r\n"))
		contentType := regexp.MustCompile(`Content-Type: (.*)\r`).FindSubmatch(head)[1]
		plain := must(body.Split(string(contentType), data))
		parts, found, err := Open(sealed(both, plain...), key, both)
		same := func(a, b body.Part) bool { return reflect.DeepEqual(a, b) || sameXML(a.Data, b.Data) }
		if err != nil || found != both || !slices.EqualFunc(parts, plain, same) {
			t.Errorf("%s: got %s, %+v, %v", name, parts, found, err)
		}
	}
}
