package transport

import (
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

// BenchmarkCall runs INVITE and BYE between two stacks over UDP, and reports what both then hold.
func BenchmarkCall(b *testing.B) {
	defer sip.SetTimers(sip.T1, sip.T2, sip.T4)
	sip.SetTimers(500*time.Millisecond, 4*time.Second, 5*time.Second)
	limits := Limits{Finished: 1 << 30}
	caller, callee := listen(b, UDP, Config{Limits: limits}), listen(b, UDP, Config{Limits: limits})
	defer caller.Close()
	defer callee.Close()
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before, body := heap(), strings.Repeat("x", 1500)
	for i := 0; b.Loop(); i++ {
		for method, body := range map[string]string{"INVITE": body, "BYE": ""} {
			req := must(Parse([]byte(request(method, strconv.Itoa(i), body)))).(*sip.Request)
			req.RemoveHeader("Via")
			done := make(chan bool, 2)
			caller.Stack.Request(Flow{Protocol: UDP, Remote: callee.addr()}, req, func(*sip.Response) { done <- true })
			(<-callee.arrivals).respond(200)
			<-done
		}
	}
	b.ReportMetric((heap()-before)/float64(b.N), "B-held/call")
}
