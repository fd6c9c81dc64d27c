package protect

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
)

const (
	signaturesSpace = "urn:3gpp:ns:mcpttSignedDoc:1.0"
	signatureSpace  = "http://www.w3.org/2000/09/xmldsig#"
	hmacSHA256      = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256    = "http://www.w3.org/2001/04/xmlenc#sha256"

	// Limits in bytes on what is put in canonical form, which is costly.
	maxSignatures  = 16 << 10
	maxTransformed = 64 << 10
)

// sign gives each XML part a Content-ID and a signature over its octets (TS 24.379 6.6.3.3.3).
func sign(parts body.Parts, key mikey.CSK, random io.Reader) (body.Parts, error) {
	root := etree.NewElement("signatures")
	root.CreateAttr("xmlns", signaturesSpace)
	for i := range parts {
		if !isXML(parts[i]) {
			continue
		}
		if parts[i].ID == "" {
			var id [8]byte
			if _, err := io.ReadFull(random, id[:]); err != nil {
				return nil, fmt.Errorf("reading the random source: %w", err)
			}
			parts[i].ID = fmt.Sprintf("%d.%x@mcptt.invalid", i, id)
		}
		if err := addSignature(root, parts[i], key); err != nil {
			return nil, err
		}
	}
	if _, err := index(parts); err != nil {
		return nil, err
	}
	return append(parts, body.Part{Type: body.MCPTTSigned, Data: write([]byte(declaration), root)}), nil
}

func addSignature(root *etree.Element, part body.Part, key mikey.CSK) error {
	signature := root.CreateElement("Signature")
	signature.CreateAttr("xmlns", signatureSpace)
	info := signature.CreateElement("SignedInfo")
	info.CreateElement("CanonicalizationMethod").CreateAttr("Algorithm", dsig.CanonicalXML10RecAlgorithmId.String())
	info.CreateElement("SignatureMethod").CreateAttr("Algorithm", hmacSHA256)
	reference := info.CreateElement("Reference")
	reference.CreateAttr("URI", "cid:"+url.PathEscape(part.ID))
	reference.CreateElement("DigestMethod").CreateAttr("Algorithm", digestSHA256)
	digest := sha256.Sum256(part.Data)
	reference.CreateElement("DigestValue").SetText(encodeBase64(digest[:]))

	value, err := authenticate(info, key)
	signature.CreateElement("SignatureValue").SetText(encodeBase64(value))
	addKeyInfo(signature, key)
	return err
}

// verify checks that the one signatures part is valid and covers every XML part (TS 24.379 6.6.3.4).
func verify(parts body.Parts, key mikey.CSK) error {
	unsigned, err := index(parts)
	if err != nil {
		return err
	}
	references, err := signedReferences(parts, key)
	if err != nil {
		return err
	}
	for _, reference := range references {
		uri := reference.SelectAttrValue("URI", "")
		escaped, isCID := strings.CutPrefix(uri, "cid:")
		id, _ := url.PathUnescape(escaped) // RFC 2392
		part, ok := unsigned[id]
		if !isCID || !ok {
			return fmt.Errorf("the reference %.80q is repeated, or names no XML part", uri)
		}
		if err := checkDigest(reference, part.Data); err != nil {
			return fmt.Errorf("%.80q: %w", part.Type, err)
		}
		delete(unsigned, id)
	}
	for _, part := range parts {
		if _, left := unsigned[part.ID]; left {
			return fmt.Errorf("the signatures leave out %.80q", part.Type)
		}
	}
	return nil
}

// Fingerprint names the signature of one part of a message that Open has accepted, or is empty if it has none.
// It rests only on what is signed, so a body that is replayed has the same, however it has been rewritten.
func Fingerprint(parts body.Parts, signed body.Part, key mikey.CSK) string {
	references, _ := signedReferences(parts, key)
	for _, reference := range references {
		id, _ := url.PathUnescape(strings.TrimPrefix(reference.SelectAttrValue("URI", ""), "cid:"))
		if digest, err := binary(reference, "DigestValue"); err == nil && id == signed.ID {
			sum := sha256.Sum256(append(digest, id...))
			return hex.EncodeToString(sum[:8])
		}
	}
	return ""
}

// index returns the parts that must be signed, by Content-ID.
func index(parts body.Parts) (map[string]body.Part, error) {
	signed, taken := map[string]body.Part{}, map[string]bool{}
	for _, part := range parts {
		id := part.ID
		if id != "" && taken[id] {
			return nil, fmt.Errorf("two parts have the Content-ID %.80q", id)
		}
		taken[id] = true
		if isXML(part) && !isSignatures(part) {
			if id == "" {
				return nil, fmt.Errorf("the signatures leave out %.80q, which has no Content-ID", part.Type)
			}
			signed[id] = part
		}
	}
	return signed, nil
}

// signedReferences checks every signature, and returns the references that they vouch for.
func signedReferences(parts body.Parts, key mikey.CSK) ([]*etree.Element, error) {
	parts = slices.DeleteFunc(slices.Clone(parts), func(p body.Part) bool { return !isSignatures(p) })
	if len(parts) != 1 {
		return nil, errors.New("there are several parts with signatures")
	}
	root, err := parse(parts[0].Data, maxSignatures)
	if err != nil {
		return nil, fmt.Errorf("the signatures: %w", err)
	}
	var references []*etree.Element
	for i, signature := range root.SelectElements("Signature") {
		info, err := checkSignature(signature, key)
		if err != nil {
			return nil, fmt.Errorf("signature %d: %w", i+1, err)
		}
		references = append(references, info.SelectElements("Reference")...)
	}
	if root.Tag != "signatures" || len(references) == 0 {
		return nil, errors.New("there is no <signatures> with a signed <Reference>")
	}
	return references, nil
}

// checkSignature returns the SignedInfo of a valid signature.
func checkSignature(signature *etree.Element, key mikey.CSK) (*etree.Element, error) {
	info, err := only(signature, "SignedInfo")
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(checkAlgorithm(info, "SignatureMethod", hmacSHA256), checkKeyInfo(signature, key)); err != nil {
		return nil, err
	}
	got, err := binary(signature, "SignatureValue")
	if err != nil {
		return nil, err
	}
	// Whatever HMACOutputLength says, only the whole value will do.
	if len(got) != sha256.Size {
		return nil, fmt.Errorf("the HMAC has %d bytes, not %d", len(got), sha256.Size)
	}
	want, err := authenticate(info, key)
	if err != nil {
		return nil, err
	}
	if !hmac.Equal(got, want) {
		return nil, errors.New("the HMAC is wrong")
	}
	return info, nil
}

// authenticate returns the HMAC of a SignedInfo.
func authenticate(info *etree.Element, key mikey.CSK) ([]byte, error) {
	method, err := only(info, "CanonicalizationMethod")
	if err != nil {
		return nil, err
	}
	text, err := canonical(info, method)
	if err != nil {
		return nil, err
	}
	mac := hmac.New(sha256.New, key.Secret())
	mac.Write(text)
	return mac.Sum(nil), nil
}

// checkDigest checks a part's octets, or its canonical form if that is the reference's one transform.
func checkDigest(reference *etree.Element, data []byte) error {
	want, err := binary(reference, "DigestValue")
	if err := cmp.Or(err, checkAlgorithm(reference, "DigestMethod", digestSHA256)); err != nil {
		return err
	}
	if reference.SelectElement("Transforms") != nil {
		transform, errTransform := only(reference, "Transforms", "Transform")
		root, errParse := parse(data, maxTransformed)
		if err := cmp.Or(errTransform, errParse); err != nil {
			return err
		}
		if data, err = canonical(root, transform); err != nil {
			return err
		}
	}
	if got := sha256.Sum256(data); !hmac.Equal(got[:], want) {
		return errors.New("the digest is wrong")
	}
	return nil
}

// canonical returns e in the canonical form that the method names.
func canonical(e, method *etree.Element) ([]byte, error) {
	var form dsig.Canonicalizer
	switch name := dsig.AlgorithmID(method.SelectAttrValue("Algorithm", "")); name {
	case dsig.CanonicalXML10RecAlgorithmId, dsig.CanonicalXML11AlgorithmId: // they differ only on xml:id and xml:base
		form = dsig.MakeC14N10RecCanonicalizer()
	case dsig.CanonicalXML10WithCommentsAlgorithmId, dsig.CanonicalXML11WithCommentsAlgorithmId:
		form = dsig.MakeC14N10WithCommentsCanonicalizer()
	case dsig.CanonicalXML10ExclusiveAlgorithmId:
		var prefixes string
		if inclusive := method.SelectElement("InclusiveNamespaces"); inclusive != nil {
			prefixes = inclusive.SelectAttrValue("PrefixList", "")
		}
		form = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(prefixes)
	default:
		return nil, fmt.Errorf("the canonical form %.80q is not supported", name)
	}
	// The copy declares the namespaces that e inherits.
	context, err := etreeutils.NSBuildParentContext(e)
	if err != nil {
		return nil, err
	}
	detached, err := etreeutils.NSDetatch(context, e)
	if err != nil {
		return nil, err
	}
	return form.Canonicalize(detached)
}
