//go:build interop

package admin

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/reference"
)

const patience = 20 * time.Second

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the page")

// A browser is one tab of headless Chromium. An exception or a breach of the page's policy fails the test.
type browser struct {
	*world
	ctx context.Context
}

func (w *world) browse(url string) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(reference.Tool(w, "chromium")),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.StartTimeout(time.Minute))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	w.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	w.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	var watcher sync.WaitGroup
	w.Cleanup(func() { cancel(); watcher.Wait() })
	messages := chromedp.Console(ctx)
	watcher.Go(func() {
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Source == "security" && strings.HasPrefix(m.URL, w.url)) {
				w.Errorf("the browser says: %s", m)
			}
		}
	})
	b := browser{w, ctx}
	b.do(chromedp.EmulateViewport(1180, 590), chromedp.Navigate(url))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	b.must(chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b browser, expression string) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	b.must(err)
	return value
}

// text is what can be seen of the elements, with white space folded.
func (b browser) text(selector string) string {
	b.Helper()
	return strings.Join(strings.Fields(evaluate[string](b, fmt.Sprintf(
		`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText ?? e.textContent).join(" ")`, selector))), " ")
}

// sees waits until the elements show all the texts, or with none, until they show nothing.
func (b browser) sees(selector string, texts ...string) {
	b.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		got := b.text(selector)
		if (got == "") == (len(texts) == 0) && !slices.ContainsFunc(texts, func(s string) bool { return !strings.Contains(got, s) }) {
			return
		}
		if time.Now().After(deadline) {
			b.Fatalf("%s shows %q, want %q", selector, got, texts)
		}
	}
}

func (b browser) click(selector string) {
	b.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b browser) picture(name string) {
	b.Helper()
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		b.must(err)
		b.must(os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644))
	}
}

func TestInteropConsole(t *testing.T) {
	w := newWorld(t, "")
	b := w.browse(w.url)
	b.sees("#calls", "No call is in progress")
	b.sees("#state", "Live")

	alice, bob, carol := w.signIn("alice", "fire"), w.signIn("bob", "fire"), w.signIn("carol", "fire")
	erin, frank := w.signIn("erin", "medics"), w.signIn("frank")
	w.signIn("dispatch").Connect(listenTo("frank"))
	alert(erin, "medics")
	alice.Connect(client.CallOptions{Group: id("fire"), Priority: emergency})
	press(alice, client.HasPermission)
	bob.Joined()
	press(bob, client.Queued)
	carol.Joined()
	press(carol, client.Queued)

	b.sees("#summary", "1 emergency · 1 alert · 2 calls")
	b.sees(".raised.emergency", "▲ EMERGENCY", "Fire and rescue", "Raised by alice@example.org")
	b.sees(".raised.alert", "! ALERT", "Alert from erin@example.org", "No call in progress")
	b.sees(".call:first-child", "▲ EMERGENCY", "Talking alice@example.org", "Queued bob@example.org, carol@example.org")
	b.sees(".call.ambient", "AMBIENT", "dispatch@example.org hears frank@example.org")
	b.click(".call.emergency [data-action=ladder]")
	b.sees(".steps", "INVITE emergency", "Floor Granted", "Floor Queue Position Info")
	b.picture("console")

	// The filter hides no emergency, and a refresh leaves the focus alone.
	b.do(chromedp.SendKeys(chromedp.CSS("#filter"), "nobody"))
	b.sees("#calls", "Fire and rescue", "1 call is not shown")
	b.do(chromedp.KeyEvent("\b\b\b\b\b\b"), chromedp.Focus(chromedp.CSS(".call.emergency [data-action=release]")))
	alice.Calls()[0].Release()
	b.sees(".call.emergency", "Talking bob@example.org Queued carol@example.org")
	b.do(chromedp.KeyEvent("\r"))
	b.sees("dialog", "Release the call of fire@example.org?", "the group keeps that state")
	b.picture("confirm")
	b.click("#no")

	b.click(".call.ambient [data-action=release]")
	b.click("#yes")
	radio.Await[client.Ended](frank, nil)
	if left := w.calls(); len(left) != 1 || left[0].Group != id("fire") {
		t.Fatalf("one release was cancelled and one confirmed, which left %+v", left)
	}
	b.sees(".call.ambient")

	b.click(".call.emergency [data-action=release]")
	b.click("#yes")
	radio.Await[client.Ended](alice, nil)
	b.sees("#ladder", "CALL ENDED")
	b.sees(".raised.emergency", "No call in progress")

	b.click(".raised.emergency button")
	b.sees("dialog", "End emergency in Fire and rescue (fire@example.org)?")
	b.click("#yes")
	b.sees(".raised.emergency")
	if left := get[groupList](w, "/v1/groups?active=true").Groups; len(left) != 1 || left[0].ID != id("medics") {
		t.Errorf("active groups: %+v", left)
	}

	// A question about an alert must not end an emergency that began after it was asked.
	b.click(".raised.alert button")
	b.sees("dialog", "Cancel alerts in Ambulance")
	w.signIn("dave", "medics").Connect(client.CallOptions{Group: id("medics"), Priority: emergency})
	b.sees("dialog")
	b.sees(".raised.emergency", "Raised by dave@example.org", "Alert from erin@example.org")
}

func TestInteropTextStaysText(t *testing.T) {
	w := newWorld(t, "")
	mallory, _ := w.signIn(hostile, hostile+"s"), w.signIn("bob", hostile+"s")
	mallory.Connect(client.CallOptions{Group: id(hostile + "s"), Priority: emergency})
	press(mallory, client.HasPermission)
	b := w.browse(w.url)
	b.sees(".raised", markup, "Raised by "+hostile+"@example.org")
	b.sees(".call", markup, "Talking "+hostile+"@example.org")
	b.click("[data-action=ladder]")
	b.sees(".steps", hostile)
	b.click("[data-action=end]")
	b.sees("dialog", markup)
	b.picture("hostile")
	if n := evaluate[int](b, `document.querySelectorAll("main img, dialog img, b, [onfocus], [onerror]").length`); n != 0 {
		t.Errorf("text became %d elements", n)
	}
	b.click("#yes") // the group's identity has a slash, dots and a percent sign, and goes in a path
	b.sees(".raised")
}

func TestInteropToken(t *testing.T) {
	w := newWorld(t, "secret")
	erin, _ := w.signIn("erin"), w.signIn("frank")
	erin.Connect(client.CallOptions{Users: []calls.ID{id("frank")}, Media: &client.MediaOptions{NoFloor: true}})
	b := w.browse(w.url)
	b.sees("#login", "needs its token")
	b.sees("main, #wrong")
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), "guess\r"))
	b.sees("#wrong", "refused")
	b.picture("token")
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), "secret\r"))
	b.sees(".call", "erin@example.org to frank@example.org", "both microphones are open")
	b.sees("#login")
	b.do(chromedp.Reload())
	b.click("[data-action=release]")
	b.click("#yes")
	radio.Await[client.Ended](erin, nil)
}

// front serves the handler through another function, on a port of its own.
func (w *world) front(serve http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(serve)
	w.Cleanup(server.Close)
	return server
}

func TestInteropStaleDataIsMarked(t *testing.T) {
	w := newWorld(t, "")
	alice, _ := w.signIn("alice", "fire"), w.signIn("bob", "fire")
	alice.Connect(client.CallOptions{Group: id("fire")})
	var stall sync.RWMutex
	var refuse atomic.Bool
	server := w.front(func(rw http.ResponseWriter, r *http.Request) {
		stall.RLock()
		defer stall.RUnlock()
		if refuse.Load() && r.Method == http.MethodDelete {
			writeError(rw, failf(http.StatusServiceUnavailable, "it is too busy"))
			return
		}
		w.handler.ServeHTTP(rw, r)
	})
	b := w.browse(server.URL)
	refuse.Store(true)
	b.click("[data-action=release]")
	b.click("#yes")
	b.sees("#failure", "Release call was not confirmed: it is too busy")
	b.click("#failure button")

	b.click("[data-action=release]")
	func() {
		stall.Lock()
		defer stall.Unlock()
		b.sees("#outage", "Not live: the server does not answer", "What you see is from")
		b.sees("dialog, #summary")
	}()
	b.sees("#outage")
	b.sees("#state", "Live")

	server.Close()
	b.sees("#outage", "Not live: the server cannot be reached")
	b.picture("stale")
	if !evaluate[bool](b, `document.querySelector("main").inert && document.title.startsWith("Not live")`) {
		t.Error("stale data can be acted on, or the title does not tell")
	}
}

// otherSite tries each way that a page has to reach an address, and returns what it learnt.
const otherSite = `(async (admin, call, regroup) => {
	const learnt = [];
	const attempt = (url, options) => fetch(admin + url, options).then((r) => r.text()).then((text) => text && learnt.push(text), () => {});
	const load = (tag, src) => new Promise((resolve) => {
		document.body.append(Object.assign(document.createElement(tag), { src, name: tag, onload: () => resolve(true), onerror: () => resolve(false) }));
	});
	await attempt("/v1/calls");
	await attempt("/v1/calls", { mode: "no-cors" });
	await attempt("/v1/calls/" + call, { method: "DELETE" });
	await attempt("/v1/calls/" + call + "?_method=DELETE", { method: "POST", mode: "no-cors" });
	await attempt("/v1/regroups", { method: "POST", mode: "no-cors", body: regroup });
	await attempt("/v1/regroups", { method: "POST", headers: { "Content-Type": "application/json" }, body: regroup });
	if (await load("script", admin + "/v1/calls")) learnt.push("a script loaded");
	await load("iframe", admin + "/");
	return learnt;
})(%q, %q, %q)`

func TestInteropAnotherSiteGetsNothing(t *testing.T) {
	w := newWorld(t, "")
	erin, _ := w.signIn("erin"), w.signIn("frank")
	erin.Connect(client.CallOptions{Users: []calls.ID{id("frank")}})
	var seen logBuffer
	admin := w.front(func(rw http.ResponseWriter, r *http.Request) {
		got := httptest.NewRecorder()
		w.handler.Guard(http.NotFoundHandler()).ServeHTTP(got, r)
		fmt.Fprintln(&seen, r.Method, r.URL.Path, got.Code)
		w.handler.ServeHTTP(rw, r)
	})
	site := w.front(func(rw http.ResponseWriter, _ *http.Request) { fmt.Fprint(rw, "<!doctype html><body>another site") })
	b := w.browse(site.URL)

	call := w.calls()[0].ID
	if learnt := evaluate[[]string](b, fmt.Sprintf(otherSite, admin.URL, call, patch)); len(learnt) > 0 {
		t.Errorf("the other site learnt %q", learnt)
	}
	if len(w.calls()) != 1 || len(w.engine.Regroups()) != 0 || w.log.String() != "" {
		t.Errorf("the other site changed something:\n%s", &w.log)
	}
	for _, want := range []string{"GET /v1/calls 403", fmt.Sprintf("OPTIONS /v1/calls/%s 403", call), "POST /v1/regroups 403", "GET / "} {
		if !strings.Contains(seen.String(), want) {
			t.Errorf("the server never saw %s:\n%s", want, &seen)
		}
	}
	if strings.Contains(seen.String(), "/page/") {
		t.Errorf("the page was loaded in a frame:\n%s", &seen)
	}
}
