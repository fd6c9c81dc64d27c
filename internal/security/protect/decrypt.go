package protect

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/isfocus/mcptt/internal/security/mikey"
)

// mayBeEncrypted spares a plain document the parser. A zero byte means UTF-16.
func mayBeEncrypted(data []byte) bool {
	return bytes.Contains(data, []byte("Encrypted")) || bytes.Contains(data, []byte(uriAlgorithm)) || bytes.IndexByte(data, 0) >= 0
}

// decrypt returns the plain document, or nil if nothing in it is encrypted (TS 24.379 6.6.2.4).
func decrypt(data []byte, key mikey.CSK, demanded bool) ([]byte, error) {
	root, err := parse(data, maxDocument)
	if err != nil {
		return nil, err
	}
	if demanded {
		if err := checkIdentitiesHidden(root); err != nil {
			return nil, err
		}
	}
	d := decrypter{key: key}
	if err := d.tree(root); err != nil || d.opened == 0 {
		return nil, err
	}
	return write([]byte(declaration), root), nil
}

func checkIdentitiesHidden(root *etree.Element) error {
	sensitive := profileOf(root)
	for e := range elements(root) {
		if sensitive.element(e)&identity != 0 && hasClearText(e) {
			return fmt.Errorf("<%s> is in clear", e.Tag)
		}
		for _, a := range e.Attr {
			if sensitive.attribute(e, a)&identity != 0 && isClear(a.Value) {
				return fmt.Errorf("the %s of <%s> is in clear", a.Key, e.Tag)
			}
		}
	}
	return nil
}

func hasClearText(e *etree.Element) bool {
	return slices.ContainsFunc(e.Child, func(token etree.Token) bool {
		switch t := token.(type) {
		case *etree.CharData:
			return isClear(t.Data)
		case *etree.Element:
			return !isEncryptedData(t) && hasClearText(t)
		}
		return false
	})
}

func isClear(value string) bool { return strings.TrimSpace(value) != "" && !isEncryptedURI(value) }

func isEncryptedData(e *etree.Element) bool { return e.Tag == "EncryptedData" }

// isEncryptedURI takes any domain, as an operator may choose its own.
func isEncryptedURI(value string) bool {
	return strings.HasPrefix(strings.TrimSpace(value), "sip:") && strings.Contains(value, ";alg="+uriAlgorithm)
}

// A decrypter decrypts the values of one document.
type decrypter struct {
	key    mikey.CSK
	opened int // the values decrypted so far
}

// tree decrypts all that is encrypted in e, whether or not we would have encrypted it.
func (d *decrypter) tree(e *etree.Element) error {
	before := d.opened
	if err := d.content(e); err != nil {
		return err
	}
	for i := range e.Attr {
		a := &e.Attr[i]
		if a.FullKey() == "type" && a.Value == "Encrypted" {
			if d.opened == before {
				return fmt.Errorf("<%.80s> is marked as encrypted and is not", e.Tag)
			}
			a.Value = "Normal"
		}
		if err := d.uri(&a.Value); err != nil {
			return fmt.Errorf("the %.80s of <%.80s>: %w", a.Key, e.Tag, err)
		}
	}
	return nil
}

func (d *decrypter) content(e *etree.Element) error {
	for _, token := range takeContent(e) {
		plain := []etree.Token{token}
		var err error
		switch t := token.(type) {
		case *etree.CharData:
			err = d.uri(&t.Data)
		case *etree.Element:
			if isEncryptedData(t) {
				plain, err = d.encryptedData(t)
			} else if err := d.tree(t); err != nil {
				return err
			}
		}
		if err != nil {
			return fmt.Errorf("<%.80s>: %w", e.Tag, err)
		}
		for _, token := range plain {
			e.AddChild(token)
		}
	}
	return nil
}

// encryptedData returns what takes the place of an EncryptedData, of type Content or Element.
// A CipherReference is never followed.
func (d *decrypter) encryptedData(e *etree.Element) ([]etree.Token, error) {
	if err := cmp.Or(checkAlgorithm(e, "EncryptionMethod", aes128GCM), checkKeyInfo(e, d.key)); err != nil {
		return nil, err
	}
	value, err := binary(e, "CipherData", "CipherValue")
	if err != nil {
		return nil, err
	}
	split := min(nonceSize, len(value))
	plain, err := d.open(value[:split], value[split:])
	if err != nil {
		return nil, err
	}
	// The parser's own error could quote the secret.
	content, err := parse(slices.Concat([]byte("<content>"), plain, []byte("</content>")), maxDocument)
	if err != nil {
		return nil, errors.New("the decrypted content is not XML")
	}
	for inner := range elements(content) {
		if isEncryptedData(inner) {
			return nil, errors.New("the content is encrypted twice")
		}
	}
	return takeContent(content), nil
}

// uri decrypts a value in place, if it is an encrypted URI.
func (d *decrypter) uri(value *string) error {
	if !isEncryptedURI(*value) {
		return nil
	}
	user, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(*value), "sip:"), "@")
	user, errEscape := url.PathUnescape(user)
	data, rest, _ := strings.Cut(user, ";")
	parameters := map[string]string{}
	for parameter := range strings.SplitSeq(rest, ";") {
		name, text, _ := strings.Cut(parameter, "=")
		parameters[name] = text
	}
	sealed, errData := decodeBase64(data)
	nonce, errNonce := decodeBase64(parameters["iv"])
	if cmp.Or(errEscape, errData, errNonce) != nil || parameters["alg"] != uriAlgorithm {
		return errors.New("the encrypted URI is malformed")
	}
	if err := checkKeyName(parameters["key-id"], d.key); err != nil {
		return err
	}
	plain, err := d.open(nonce, sealed)
	*value = string(plain)
	return err
}

func (d *decrypter) open(nonce, sealed []byte) ([]byte, error) {
	aead, err := newAEAD(d.key)
	if err != nil {
		return nil, err
	}
	if len(nonce) != nonceSize {
		return nil, fmt.Errorf("the IV has %d bytes, not %d", len(nonce), nonceSize)
	}
	plain, err := aead.Open(nil, nonce, sealed, nil)
	if err != nil {
		return nil, errors.New("the ciphertext is damaged, or is under another key")
	}
	d.opened++
	return plain, nil
}
