package serve

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
	"unicode"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine/cluster"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
	"github.com/isfocus/mcptt/internal/security/mikey"
)

const maxFile = 4 << 20

// files holds what a configuration's documents, certificates, keys and tokens say.
type files struct {
	directory            *documents.Directory
	serverTLS, clientTLS *tls.Config
	verifier             signalling.Verifier
	keys                 []byte
	adminToken           string
	clusterSettings      cluster.Config
}

// Check opens every file that Start would, but for the state, and binds nothing. The warnings are
// of what is allowed but may not be meant.
func Check(c *config.Config) (warnings []string, err error) {
	f, err := openFiles(c)
	if err != nil {
		return nil, err
	}
	return f.warnings(), nil
}

// openFiles reports every fault at once, each under its key.
func openFiles(c *config.Config) (*files, error) {
	var errs []error
	note := func(key string, err error) {
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %s: %w", c.File, key, err))
		}
	}
	var f files
	var err error
	f.directory, err = c.Directory()
	note("documents", err)

	f.clientTLS, err = ClientTLS(c.SIP.TLS)
	note("sip.tls", err)
	if err == nil && len(f.clientTLS.Certificates) > 0 {
		f.serverTLS = &tls.Config{Certificates: f.clientTLS.Certificates}
	}
	if a := c.Auth; a.Mode == config.AuthToken {
		f.verifier, err = signalling.NewJWTVerifier(signalling.JWTConfig{Issuer: a.Issuer, Audience: a.Audience, JWKS: cmp.Or(a.JWKSFile, a.JWKSURL)})
		note("auth.jwks", err)
	}
	if c.Auth.Keys != "" {
		f.keys, err = readKeys(c.Auth.Keys)
		note("auth.keys", err)
	}
	if c.Admin.TokenFile != "" {
		f.adminToken, err = ReadToken(c.Admin.TokenFile)
		note("admin.token_file", err)
	}
	if c.Cluster != nil {
		f.clusterSettings, err = clusterConfig(c)
		note("cluster", err)
	}
	return &f, errors.Join(errs...)
}

func (f *files) warnings() []string {
	warnings := f.directory.Warnings()
	service, err := f.directory.Service(context.Background())
	if f.keys == nil && err == nil && (service.Confidentiality || service.Integrity) {
		warnings = append(warnings, "the service configuration demands protected signalling, and without auth.keys no client can give it")
	}
	return warnings
}

// ClientTLS loads the authorities to trust, and the certificate to show, of those that are named.
func ClientTLS(t config.TLS) (*tls.Config, error) {
	c := &tls.Config{}
	if t.Cert != "" {
		pair, err := readKeyPair(t.Cert, t.Key)
		if err != nil {
			return nil, err
		}
		c.Certificates = []tls.Certificate{pair}
	}
	if t.CA != "" {
		pem, err := readText(t.CA)
		if err != nil {
			return nil, err
		}
		c.RootCAs = x509.NewCertPool()
		found := c.RootCAs.AppendCertsFromPEM(pem)
		if !found {
			return nil, fmt.Errorf("%s holds no PEM certificate", t.CA)
		}
	}
	return c, nil
}

func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, certErr := readText(certFile)
	key, keyErr := readText(keyFile)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// ReadToken reads a file that holds one token. Its errors hold no part of it.
func ReadToken(path string) (string, error) {
	data, err := readText(path)
	if err != nil {
		return "", err
	}
	data = bytes.TrimSpace(data)
	if len(data) == 0 || bytes.ContainsFunc(data, func(r rune) bool { return r <= ' ' || r >= unicode.MaxASCII }) {
		return "", fmt.Errorf("%s must hold one word of printable ASCII", path)
	}
	return string(data), nil
}

func readKeys(path string) ([]byte, error) {
	data, err := readText(path)
	if err != nil {
		return nil, err
	}
	keys, err := mikey.ParseKeys(data)
	if err == nil {
		err = keys.Check(time.Now())
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// readText gives UTF-8 with LF line ends, however an editor or a shell saved the file.
func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s is larger than 4 MiB", path)
	}
	data, err = xmldoc.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}
