//go:build interop

package cluster

import (
	"crypto/tls"
	"crypto/x509"
	"os/exec"
	"strings"
	"testing"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// The account has no right but to read and write under mcptt/.
func TestInteropEtcdWithTLSAndPassword(t *testing.T) {
	t.Parallel()
	addr := testbed.Address()
	cert, key := testbed.SelfSigned(t, addr)
	url, peer := "https://"+addr.String()+":12379", "http://"+addr.String()+":12380"
	server := testbed.Run(t, exec.Command(reference.Tool(t, "etcd"), "--name", "etcd", "--data-dir", t.TempDir(),
		"--listen-client-urls", url, "--advertise-client-urls", url, "--enable-grpc-gateway=false",
		"--cert-file", cert, "--key-file", key, "--trusted-ca-file", cert, "--client-cert-auth",
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "etcd="+peer))
	pair, err := tls.LoadX509KeyPair(cert, key)
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(pair.Leaf)
	admin, err := etcd.New(etcd.Config{Endpoints: []string{url}, TLS: &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: roots}, Logger: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	defer admin.Close()
	(&etcdServer{Process: server, t: t, client: admin}).revision()
	must := func(_ any, err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"root", "mcptt"} {
		must(admin.RoleAdd(t.Context(), name))
		must(admin.UserAdd(t.Context(), name, "pass word"))
		must(admin.UserGrantRole(t.Context(), name, name))
	}
	must(admin.RoleGrantPermission(t.Context(), "mcptt", "mcptt/", etcd.GetPrefixRangeEnd("mcptt/"), etcd.PermissionType(etcd.PermReadWrite)))
	must(admin.AuthEnable(t.Context()))

	w := &world{t: t}
	newNode := func(name, password string) *node {
		n := &node{Server: testbed.New(t), t: t, name: name}
		n.WriteFile("password", []byte(password+"\n"))
		n.Configure(documents)
		n.Configure("cluster: {node: %s, etcd: [%q], tls: {cert: %[3]q, key: %[4]q, ca: %[3]q}, username: mcptt, password_file: password}", name, url, cert, key)
		return n
	}
	wrong := newNode("wrong", "guess")
	wrong.Launch()
	if err := wrong.Wait(testbed.Patience); err == nil || !strings.Contains(wrong.Output(), "authentication failed") {
		t.Errorf("with a wrong password, the server ended with %v: %s", err, wrong.Output())
	}
	for _, name := range []string{"a", "b"} {
		n := newNode(name, "pass word")
		n.Start()
		w.nodes = append(w.nodes, n)
	}
	alice, bob := w.newDevice("alice", w.nodes[0], transport.UDP), w.newDevice("bob", w.nodes[1], transport.UDP)
	alice.Connect(client.CallOptions{Group: fire}, bob.Radio)
	bob.talkUntilHeard(alice)
}
