package statetest

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/internal/formattest"
	"github.com/isfocus/mcptt/engine/store"
)

// readStateFile returns the records of a packed bbolt file. The simulator's clock begins in 2030, so the day is changed.
func readStateFile(t *testing.T, name string) records {
	t.Helper()
	packed, err := os.Open(folder + name)
	must(t, err)
	defer packed.Close()
	unpacker, err := gzip.NewReader(packed)
	must(t, err)
	data, err := io.ReadAll(unpacker)
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "state.db"), data, 0o600))

	s, err := store.Open(dir)
	must(t, err)
	defer s.Close()
	all := records{}
	must(t, s.Load(func(key string, value []byte) error {
		all[key] = bytes.ReplaceAll(value, []byte(`"2026-12-21T`), []byte(`"2030-01-01T`))
		return nil
	}))
	return all
}

func TestStateFileOfAKilledRelease1(t *testing.T) {
	r := revive(t, fixture{Time: time.Date(2030, 1, 1, 5, 2, 5, 0, time.UTC), Records: readStateFile(t, "release1/state.db.gz")})
	equal(t, "groups", r.groups(t), "[fire emergency [alice] [alice] true\n]")
	r.releaseCalls(t, 3, "prearranged arbitrated emergency alice bob carol")
}

// These records were taken at awkward moments, under other documents. The engine must start on each, and
// then go on with each dialog, or end it.
func TestEveryStoredRecordOfRelease1IsOpened(t *testing.T) {
	for i, record := range formattest.Records(t, "stored", "") {
		t.Run(fmt.Sprint("line ", i+1), func(t *testing.T) {
			r := revive(t, fixture{Time: record.Time, Records: records{record.Key: record.Value}})
			r.world.Run(time.Second)
			for _, id := range formattest.Parts([]formattest.Record{record}, "Legs", "*", "Dialog", "Dialog", "CallID") {
				if !bytes.Contains(r.written[record.Key], id.Value) && !r.hasSent("BYE sip:", strings.Trim(string(id.Value), `"`)) {
					t.Errorf("the dialog %s is neither stored again nor ended", id.Value)
				}
			}
		})
	}
}
