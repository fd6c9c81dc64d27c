//go:build interop

package cluster

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

func TestRelease1sSpellingsMoveToTodaysKeys(t *testing.T) {
	t.Parallel()
	w := &world{t: t, etcd: startEtcd(t)}
	var left map[string][]byte
	data, err := os.ReadFile("../../../testdata/state/release1/spellings-etcd.json")
	if err == nil {
		err = json.Unmarshal(data, &left)
	}
	if err != nil {
		t.Fatal(err)
	}
	for key, value := range left {
		if strings.HasPrefix(key, shared+"user/") { // so that no binding has expired
			value = bytes.ReplaceAll(value, []byte(`"2026-12-21T`), []byte(`"2126-12-21T`))
		}
		if _, err := w.etcd.client.Put(t.Context(), key, string(value)); err != nil {
			t.Fatal(err)
		}
	}

	n := w.newNode("a")
	n.Configure("service: {tng2: 0s}\ngroups: {café: {members: [unit~7, zoë, \"tel:+15550100\"]}}")
	n.Start()
	n.awaitLog("session taken over")
	n.Do("DELETE", "/v1/regroups/sip:patch@example.org", "")
	testbed.Eventually(t, func() error {
		var keys []string
		for _, kv := range w.etcd.get("mcptt/1/", etcd.WithPrefix()).Kvs {
			if key := string(kv.Key); kv.Lease == 0 && !strings.Contains(key, "session/group/sip:caf%C3%A9@") {
				keys = append(keys, strings.TrimPrefix(key, shared))
			}
		}
		const want = "[removed-regroups user/sip:unit~7@example.org user/sip:zo%C3%AB@example.org user/tel:+15550100 user/tel:+15550199]"
		if got := fmt.Sprint(keys); got != want {
			return fmt.Errorf("etcd has %s, want %s", got, want)
		}
		return nil
	})
	if record := w.etcd.value(shared + "user/sip:unit~7@example.org"); strings.Count(record, `"Device"`) != 2 {
		t.Errorf("the clients of both spellings are not in %s", record)
	}
}
