// Package formattest holds today's types to the records that earlier releases wrote. It is for tests only.
//
// [Records] and [Parts] choose records, [As] names the type that reads them, and [Check] compares the two.
// Most stored types are private, so each package that has one calls Check in its own format_test.go.
package formattest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const module = "github.com/isfocus/mcptt/"

// A Record is one line of a .jsonl file in testdata/state/release1, or in a folder beside it.
type Record struct {
	Key   string
	Value json.RawMessage
	Bytes []byte    // in place of a Value that is not JSON
	Time  time.Time // on the clock of the simulator that stored it
}

// Records returns the records that have a key prefix, from the files whose names match a pattern.
func Records(t *testing.T, files, prefix string) (found []Record) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(root(t), "testdata/state/*", files+".jsonl"))
	must(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		for line := range bytes.Lines(data) {
			var r Record
			must(t, json.Unmarshal(line, &r))
			if strings.HasPrefix(r.Key, prefix) {
				found = append(found, r)
			}
		}
	}
	if found == nil {
		t.Fatalf("no key in %s.jsonl begins with %q", files, prefix)
	}
	return found
}

// Parts returns the values at a path in the records. The step "*" takes each element of a list.
func Parts(records []Record, path ...string) (parts []Record) {
	if len(path) == 0 {
		return records
	}
	for _, r := range records {
		var list []json.RawMessage
		var object map[string]json.RawMessage
		if path[0] == "*" {
			_ = json.Unmarshal(r.Value, &list) // what is not a list has no elements
		} else if json.Unmarshal(r.Value, &object) == nil && object[path[0]] != nil {
			list = append(list, object[path[0]])
		}
		for _, value := range list {
			parts = append(parts, Record{Key: r.Key + " " + path[0], Value: value})
		}
	}
	return Parts(parts, path[1:]...)
}

// Leaves returns the values in a record that are not zero, by their paths, such as ".Legs[0].ID".
func Leaves(t *testing.T, record []byte) map[string]string {
	t.Helper()
	all := map[string]string{}
	addLeaves(all, "", decode(t, record))
	return all
}

func addLeaves(all map[string]string, path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, child := range value {
			addLeaves(all, path+"."+name, child)
		}
	case []any:
		for i, child := range value {
			addLeaves(all, fmt.Sprintf("%s[%d]", path, i), child)
		}
	default:
		if !isZero(value) {
			all[path] = fmt.Sprint(value)
		}
	}
}

func isZero(leaf any) bool {
	return leaf == nil || leaf == false || leaf == "" || leaf == json.Number("0") || leaf == "0001-01-01T00:00:00Z"
}

func decode(t *testing.T, record []byte) (value any) {
	t.Helper()
	d := json.NewDecoder(bytes.NewReader(record))
	d.UseNumber()
	must(t, d.Decode(&value))
	return value
}

// root returns the folder of the module.
func root(t *testing.T) string {
	t.Helper()
	dir, err := os.Getwd()
	must(t, err)
	for {
		_, err := os.Stat(filepath.Join(dir, "go.mod"))
		if err == nil || dir == filepath.Dir(dir) {
			must(t, err)
			return dir
		}
		dir = filepath.Dir(dir)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
