//go:build interop && linux

package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// cpu returns the processor time that a process's threads have had.
func cpu(b *testing.B, p *testbed.Process) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.PID()))
	for _, thread := range threads {
		total += time.Duration(numberAfter(b, thread, ""))
	}
	return total
}

func resident(b *testing.B, p *testbed.Process) float64 {
	return 1024 * numberAfter(b, fmt.Sprintf("/proc/%d/status", p.PID()), "VmRSS:")
}

func numberAfter(b *testing.B, file, label string) float64 {
	data, err := os.ReadFile(file)
	if err != nil {
		b.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(data), label)
	n, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	if err != nil {
		b.Fatal(err)
	}
	return n
}

// spend reports what each of some processes spends on each of the things that work does.
func spend(b *testing.B, processes map[string]*testbed.Process, things int, thing string, work func()) {
	before := map[string]time.Duration{}
	for name, p := range processes {
		before[name] = cpu(b, p)
	}
	work()
	for name, p := range processes {
		b.ReportMetric(float64((cpu(b, p)-before[name]).Microseconds())/float64(things), name+"-µs/"+thing)
	}
}

func BenchmarkRegistration(b *testing.B) {
	const times = 2000
	w := startWorld(b, "limits: {rate_per_source: 100000}")
	spend(b, map[string]*testbed.Process{"edge": w.nodes[0].Process, "other": w.nodes[1].Process, "etcd": w.etcd.Process}, times, "refresh", func() {
		for range times {
			w.alice.Register()
			w.alice.OK(client.ForRegistration)
		}
	})
}

// BenchmarkUsers copies a real record many times, and starts a node that has to read them all.
func BenchmarkUsers(b *testing.B) {
	const users, batch = 50_000, 100
	w := startWorld(b)
	record, empty, emptyEtcd := w.etcd.value(shared+"user/"+string(id("alice"))), resident(b, w.nodes[0].Process), resident(b, w.etcd.Process)
	for _, n := range w.nodes {
		n.Stop()
	}
	for first := 0; first < users; first += batch {
		var puts []etcd.Op
		for i := first; i < first+batch; i++ {
			name := fmt.Sprintf("u%06d", i)
			changes := strings.NewReplacer("alice", name, "fire", fmt.Sprint("g", i/100), w.alice.Addr().String(), fmt.Sprintf("127.1.%d.%d:5060", i>>8, i&255))
			puts = append(puts, etcd.OpPut(shared+"user/"+string(id(name)), changes.Replace(record)))
		}
		if _, err := w.etcd.client.Txn(b.Context()).Then(puts...).Commit(); err != nil {
			b.Fatal(err)
		}
	}
	n := w.nodes[0]
	n.Start()
	status, err := w.etcd.client.Status(b.Context(), w.etcd.url())
	if err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(len(record)), "record-B")
	b.ReportMetric(float64(cpu(b, n.Process).Microseconds())/users, "start-µs/user")
	b.ReportMetric((resident(b, n.Process)-empty)/users, "node-B/user")
	b.ReportMetric((resident(b, w.etcd.Process)-emptyEtcd)/users, "etcd-B/user")
	b.ReportMetric(float64(status.DbSize)/users, "disk-B/user")
}

// BenchmarkCall sets up a call whose members are all registered on one node that is not its owner, and kills the owner.
func BenchmarkCall(b *testing.B) {
	const legs = 300
	var names []string
	for i := range legs {
		names = append(names, fmt.Sprint("u", i))
	}
	w := startWorld(b, "groups: {fire: {members: [alice, bob, carol, "+strings.Join(names, ", ")+"]}}")
	w.groupCall(fire, client.Priority{})
	owner := w.owner(fire)
	w.alice.Leave()
	w.bob.Leave()
	w.carol.Ended()
	talker := w.elsewhere(owner)[0]
	var members []*device
	for _, name := range names {
		members = append(members, w.newDevice(name, talker.home, transport.UDP))
	}

	before := w.etcd.quietRevision()
	spend(b, map[string]*testbed.Process{"owner": owner.Process, "edge": talker.home.Process, "etcd": w.etcd.Process}, legs, "leg", func() {
		talker.Connect(client.CallOptions{Group: fire})
		for _, r := range members {
			r.Joined()
		}
		b.ReportMetric(float64(w.etcd.quietRevision()-before), "writes/call")
	})
	b.ReportMetric(float64(len(w.etcd.value("mcptt/1/record/session/group/"+string(fire))))/legs, "record-B/leg")

	defer talker.chatter(time.Second)()
	killed := time.Now()
	owner.Kill()
	b.ReportMetric(hear(killed, owner, members...).Seconds(), "takeover-s")
}
