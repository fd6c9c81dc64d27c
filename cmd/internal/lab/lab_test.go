package lab

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/phone"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/wav"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TestLab makes one lab for both its parts, as identity keys are slow to make.
func TestLab(t *testing.T) {
	dir := t.TempDir()
	check(t, Init(dir))
	t.Run("secrets are the owner's alone", func(t *testing.T) { testSecrets(t, dir) })
	t.Run("a capture of a call holds no token", func(t *testing.T) { testCapture(t, dir) })
}

func testSecrets(t *testing.T, dir string) {
	if runtime.GOOS == "windows" {
		t.Skip("no file modes")
	}
	entries, err := os.ReadDir(dir)
	check(t, err)
	secrets := 0
	for _, e := range entries {
		if slices.Contains([]string{".token", ".keys", ".key"}, filepath.Ext(e.Name())) {
			secrets++
			info, err := e.Info()
			if check(t, err); info.Mode() != 0o600 {
				t.Errorf("%s has mode %v", e.Name(), info.Mode())
			}
		}
	}
	if secrets != 2*len(users)+3 {
		t.Errorf("found %d secrets", secrets)
	}
}

func TestOverwritesNothing(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "bob.keys"), []byte("mine"), 0o600))
	err := Init(dir)
	kept, _ := os.ReadFile(filepath.Join(dir, "bob.keys"))
	if entries, _ := os.ReadDir(dir); err == nil || len(entries) != 1 || string(kept) != "mine" {
		t.Errorf("got %v, %d files and %q", err, len(entries), kept)
	}
}

func TestNextStepsQuoteTheFolder(t *testing.T) {
	if got := NextSteps("bob's lab"); !strings.Contains(got, `cd 'bob'\''s lab' `) {
		t.Error(got)
	}
}

// A waiting writer closes its channel when a phone says that it waits.
type waiting chan struct{}

func (w waiting) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("waiting")) {
		close(w)
	}
	return len(line), nil
}

func testCapture(t *testing.T, dir string) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c, err := config.Load(filepath.Join(dir, "mcptt.yaml"))
	check(t, err)
	c.SIP.Listen = []signalling.Endpoint{{Transport: signalling.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}}
	c.Admin = config.Admin{}
	var mu sync.Mutex
	var capture []byte
	captured := func(text string) bool {
		mu.Lock()
		defer mu.Unlock()
		return bytes.Contains(capture, []byte(text))
	}
	node, err := serve.Start(c, serve.Options{Tap: func(p signalling.Packet) {
		mu.Lock()
		defer mu.Unlock()
		capture = append(capture, p.Data...)
	}})
	check(t, err)
	defer node.Close()

	fire := calls.ID(identity("fire"))
	var tokens []string
	options := func(user string) phone.Options {
		token, err := serve.ReadToken(filepath.Join(dir, user+".token"))
		check(t, err)
		tokens = append(tokens, token)
		keys, err := mikey.LoadKeys(filepath.Join(dir, user+".keys"))
		check(t, err)
		return phone.Options{
			Dialer: client.Dialer{Server: node.Endpoints()[0].Addr}, Groups: []calls.ID{fire}, Out: io.Discard,
			Client: client.Config{
				User: calls.ID(identity(user)), Token: body.NewToken(token), Keys: keys,
				Protection: protect.Protection{Confidentiality: true, Integrity: true},
			},
		}
	}
	alice, bob, ready := options("alice"), options("bob"), make(waiting)
	alice.Call, alice.Speech, bob.Out = &client.CallOptions{Group: fire}, wav.Tone(437, 200*time.Millisecond), ready
	var heard []int16
	left := make(chan error, 1)
	go func() {
		var err error
		heard, err = phone.Run(ctx, bob)
		left <- err
	}()
	select {
	case <-ready:
	case err := <-left:
		t.Fatalf("bob left early: %v", err)
	}
	_, err = phone.Run(ctx, alice)
	check(t, errors.Join(err, <-left))
	if !slices.Equal(heard, wav.ALaw.Decode(wav.ALaw.Encode(alice.Speech))) {
		t.Errorf("the %d samples that bob heard are not alice's %d", len(heard), len(alice.Speech))
	}
	if !captured("INVITE sip:") || !captured("mcptt-access-token") {
		t.Fatal("the capture lacks the call or its authorisation")
	}
	for _, token := range tokens {
		for part := range strings.SplitSeq(token, ".") {
			if captured(part) {
				t.Error("the capture holds part of a token")
			}
		}
	}

	// The same search finds the token of a client that does not protect it, and that client is refused.
	alice.Client.Protection = protect.Protection{}
	if _, err := phone.Run(ctx, alice); !errors.Is(err, phone.ErrRefused) || !captured(tokens[0]) {
		t.Errorf("without protection: got %v, and token captured: %t", err, captured(tokens[0]))
	}
}
