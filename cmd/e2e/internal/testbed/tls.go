package testbed

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// SelfSigned writes one certificate that is the authority, the server's and the clients'.
func SelfSigned(t testing.TB, addr netip.Addr) (cert, key string) {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{Organization: []string{addr.String()}}, IPAddresses: []net.IP{addr.AsSlice()}, IsCA: true, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private)
	check(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	dir := t.TempDir()
	cert, key = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	check(t, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
	return cert, key
}

// ListenTLS gives a server from New a TLS listener too, and adds its certificate to those that clients trust.
func (s *Server) ListenTLS(trusted *x509.CertPool) {
	s.t.Helper()
	cert, key := SelfSigned(s.t, s.SIP.Addr())
	pair, err := tls.LoadX509KeyPair(cert, key)
	check(s.t, err)
	trusted.AddCert(pair.Leaf)
	s.TLS = netip.AddrPortFrom(s.SIP.Addr(), s.SIP.Port()+1)
	s.Configure(`sip: {listen: ["udp://%[1]s", "tcp://%[1]s", "tls://%[2]s"], tls: {cert: %[3]q, key: %[4]q}}`, s.SIP, s.TLS, cert, key)
}
