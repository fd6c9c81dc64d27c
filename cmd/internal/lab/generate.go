package lab

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/token"
)

// These agree with files/mcptt.yaml.
const (
	domain   = "example.org"
	issuer   = "urn:mcptt:lab"
	audience = "mcptt"
)

const lifetime = 365 * 24 * time.Hour

var users = []string{"alice", "bob", "carol", "dispatch"}

func identity(name string) string { return "sip:" + name + "@" + domain }

func generate(now time.Time) ([]file, error) {
	var all []file
	for _, part := range []func(time.Time) ([]file, error){tokens, identityKeys, certificate, greeting} {
		files, err := part(now)
		if err != nil {
			return nil, err
		}
		all = append(all, files...)
	}
	return all, nil
}

func tokens(now time.Time) ([]file, error) {
	signer, err := token.NewIssuer(issuer, audience, rand.Reader)
	if err != nil {
		return nil, err
	}
	files := []file{{"jwks.json", public, signer.JWKS()}, {"admin.token", secret, []byte(rand.Text() + "\n")}}
	for _, user := range users {
		id := calls.ID(identity(user))
		text, err := signer.Issue(token.Claims{MCPTTID: id, MCDataID: id, Expiry: now.Add(lifetime)})
		if err != nil {
			return nil, err
		}
		files = append(files, file{user + ".token", secret, []byte(text + "\n")})
	}
	return files, nil
}

func identityKeys(now time.Time) ([]file, error) {
	kms, err := mikey.NewKMS("kms."+domain, rand.Reader)
	if err != nil {
		return nil, err
	}
	keys, err := kms.Issue(identity("mcptt"), now, rand.Reader)
	if err != nil {
		return nil, err
	}
	files := []file{{"server.keys", secret, keys}}
	for _, user := range users {
		keys, err := kms.Issue(identity(user), now, rand.Reader)
		if err != nil {
			return nil, err
		}
		files = append(files, file{user + ".keys", secret, keys})
	}
	return files, nil
}

// certificate makes one that signs itself and can sign no other.
func certificate(now time.Time) ([]file, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "mcptt lab"}, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(lifetime),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return []file{
		{"server.crt", public, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})},
		{"server.key", secret, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})},
	}, nil
}

// greeting is something to say: three rising notes.
func greeting(time.Time) ([]file, error) {
	const note = 200 * time.Millisecond
	var out bytes.Buffer
	err := wav.Write(&out, slices.Concat(wav.Tone(440, note), wav.Tone(550, note), wav.Tone(660, note)))
	return []file{{"hello.wav", public, out.Bytes()}}, err
}
