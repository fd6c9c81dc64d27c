package protect

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/isfocus/mcptt/internal/security/mikey"
)

const (
	encryptionSpace = "http://www.w3.org/2001/04/xmlenc#"
	aes128GCM       = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	nonceSize       = 12

	// An encrypted URI is sip:<data>;iv=<nonce>;key-id=<CSK-ID>;alg=128-aes-gcm@<domain>, each value in
	// base64 (TS 33.180 9.3.4.3). The domain only marks the URI, and is never looked up.
	uriAlgorithm = "128-aes-gcm"
	uriDomain    = "mc1-encryption.3gppnetwork.org"
)

func newAEAD(key mikey.CSK) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key.Secret())
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// An encrypter encrypts the values of one document.
type encrypter struct {
	key    mikey.CSK
	aead   cipher.AEAD
	random io.Reader
	err    error // set when the random source fails, which spoils the document
}

// encrypt returns the document with its sensitive data encrypted (TS 24.379 6.6.2.3).
func encrypt(data []byte, key mikey.CSK, random io.Reader) ([]byte, error) {
	root, err := parse(data, maxDocument)
	if err != nil {
		return nil, err
	}
	sensitive := profileOf(root)
	if sensitive == nil {
		return data, nil
	}
	aead, err := newAEAD(key)
	if err != nil {
		return nil, err
	}
	c := encrypter{key: key, aead: aead, random: random}
	for e := range elements(root) {
		for i, a := range e.Attr {
			if sensitive.attribute(e, a) != 0 {
				e.Attr[i].Value = c.uri(a.Value)
			}
		}
		// An empty element hides nothing, and in a location configuration may not have content.
		if how := sensitive.element(e); how != 0 && len(e.Child) > 0 {
			c.element(e, how)
		}
	}
	if data = write([]byte(declaration), root); len(data) > maxDocument {
		return nil, fmt.Errorf("the encrypted document is longer than %d bytes", maxDocument)
	}
	return data, c.err
}

func (c *encrypter) element(e *etree.Element, how treatment) {
	if how&asURI != 0 {
		plain := strings.TrimSpace(e.Text())
		takeContent(e)
		e.CreateText(c.uri(plain))
		return
	}
	nonce, sealed := c.seal(write(nil, takeContent(e)...))
	data := e.CreateElement("EncryptedData")
	data.CreateAttr("xmlns", encryptionSpace)
	data.CreateAttr("Type", encryptionSpace+"Content")
	data.CreateElement("EncryptionMethod").CreateAttr("Algorithm", aes128GCM)
	addKeyInfo(data, c.key).CreateAttr("xmlns", signatureSpace)
	data.CreateElement("CipherData").CreateElement("CipherValue").SetText(encodeBase64(slices.Concat(nonce, sealed)))
	if how&typed != 0 {
		e.CreateAttr("type", "Encrypted")
	}
}

func (c *encrypter) uri(plain string) string {
	nonce, sealed := c.seal([]byte(plain))
	return fmt.Sprintf("sip:%s;iv=%s;key-id=%s;alg=%s@%s", encodeBase64(sealed), encodeBase64(nonce), c.key.ID(), uriAlgorithm, uriDomain)
}

func (c *encrypter) seal(plain []byte) (nonce, sealed []byte) {
	nonce = make([]byte, nonceSize)
	if _, err := io.ReadFull(c.random, nonce); err != nil {
		c.err = fmt.Errorf("reading the random source: %w", err)
		return nil, nil
	}
	return nonce, c.aead.Seal(nil, nonce, plain, nil)
}
