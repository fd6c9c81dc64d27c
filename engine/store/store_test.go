package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

type content = map[string][]byte

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func writeAndWait(s *Store, changes content) error {
	done := make(chan error)
	s.Write(changes, func(err error) { done <- err }) // on this stack, it would never return
	return <-done
}

func load(t testing.TB, s *Store) content {
	t.Helper()
	all, last := content{}, ""
	must(t, s.Load(func(key string, value []byte) error {
		if key <= last {
			t.Errorf("%q came after %q", key, last)
		}
		all[key], last = value, key
		return nil
	}))
	return all
}

func wantContent(t testing.TB, s *Store, want content) {
	t.Helper()
	if got := load(t, s); !reflect.DeepEqual(got, want) {
		t.Fatalf("the store holds %.200q, want %.200q", got, want)
	}
}

// stall holds the writer, as a slow disk would, until the result is called.
func stall(s *Store) (resume func()) {
	held, release := make(chan bool), make(chan bool)
	s.Write(nil, func(error) { held <- true; <-release })
	<-held
	return func() { close(release) }
}

func TestWritesApplyInOrderAndShareACommit(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	s := open(t, dir)
	commits := func() (id int) {
		must(t, s.file.db.View(func(tx *bolt.Tx) error { id = tx.ID(); return nil }))
		return id
	}
	resume, before := stall(s), commits()
	var order []int
	var value []byte
	for i := range 1000 {
		value = fmt.Append(value[:0], i) // the store must have copied the last one
		s.Write(content{"n": value, "gone": value}, func(err error) {
			if err == nil {
				order = append(order, i)
			}
		})
	}
	clear(value)
	last := make(chan error)
	s.Write(content{"gone": nil, "absent": nil, "empty": {}}, func(err error) { last <- err })
	resume()
	must(t, <-last)
	if n := commits() - before; n != 1 || len(order) != 1000 || !slices.IsSorted(order) {
		t.Errorf("%d commits, and %d writes done, in order: %v", n, len(order), slices.IsSorted(order))
	}

	s.Write(content{"flushed": {1}}, nil)
	must(t, s.Close())
	must(t, s.Close())
	if err := writeAndWait(s, content{"late": {1}}); !errors.Is(err, ErrClosed) {
		t.Errorf("a write after Close gave %v", err)
	}
	if err := s.Load(nil); !errors.Is(err, ErrClosed) {
		t.Errorf("Load after Close gave %v", err)
	}
	wantContent(t, open(t, dir), content{"n": []byte("999"), "empty": {}, "flushed": {1}})
}

func TestABadWriteFailsWholeAndAlone(t *testing.T) {
	s := open(t, t.TempDir())
	resume := stall(s)
	var failed []bool
	for _, changes := range []content{
		{"a": {1}},
		{"b": {1}, "": {1}},
		{"c": {1}, strings.Repeat("k", maxKey+1): {1}},
		{"d": {1}},
	} {
		s.Write(changes, func(err error) { failed = append(failed, err != nil) })
	}
	resume()
	must(t, writeAndWait(s, nil))
	if !slices.Equal(failed, []bool{false, true, true, false}) {
		t.Errorf("failed: %v", failed)
	}
	wantContent(t, s, content{"a": {1}, "d": {1}})

	stop := errors.New("stop")
	if err := s.Load(func(string, []byte) error { return stop }); !errors.Is(err, stop) {
		t.Errorf("Load gave %v", err)
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	t.Parallel()
	s := open(t, t.TempDir())
	resume := stall(s)
	results := make(chan error, 2*maxQueued)
	for range 2 * maxQueued {
		s.Write(nil, func(err error) { results <- err })
	}
	if err := writeAndWait(s, content{"a": {1}}); !errors.Is(err, ErrBusy) {
		t.Errorf("past both limits: %v", err)
	}
	resume()
	for i := range 2 * maxQueued {
		if err := <-results; errors.Is(err, ErrBusy) != (i >= maxQueued) {
			t.Fatalf("write %d gave %v", i, err)
		}
	}

	resume = stall(s)
	half := make([]byte, maxQueuedBytes/2)
	s.Write(content{"big": half}, nil)
	s.Write(content{"bigger": half}, func(err error) { results <- err })
	s.Write(content{"big": nil, "small": {1}}, nil)
	resume()
	if err := <-results; !errors.Is(err, ErrBusy) {
		t.Errorf("past the limit in bytes: %v", err)
	}
	wantContent(t, s, content{"small": {1}})
}

func TestLocked(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := open(t, dir)
	if _, err := Open(dir); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v", err)
	}
	must(t, writeAndWait(s, content{"a": {1}}))
}

// sample returns a file with branch, overflow and free pages, and what it holds.
func sample(t testing.TB) ([]byte, content) {
	dir := t.TempDir()
	s := open(t, dir)
	want := content{"large": bytes.Repeat([]byte("x"), 9000)}
	for i := range 100 {
		want[fmt.Sprintf("key/%03d", i)] = bytes.Repeat([]byte{byte(i)}, 60)
	}
	must(t, writeAndWait(s, want))
	want["key/000"] = []byte("rewritten")
	must(t, writeAndWait(s, content{"key/000": want["key/000"]}))
	var size int64
	must(t, s.file.db.View(func(tx *bolt.Tx) error { size = tx.Size(); return nil }))
	must(t, s.Close())
	data, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	return data[:size], want
}

// tryFile opens data as a store. It must hold exactly want, or be refused and left as it was.
func tryFile(t testing.TB, dir string, data []byte, want content) error {
	t.Helper()
	path := filepath.Join(dir, fileName)
	must(t, os.WriteFile(path, data, fileMode))
	s, err := Open(dir)
	if err == nil {
		wantContent(t, s, want)
		must(t, s.Close())
	} else if after, _ := os.ReadFile(path); !bytes.Equal(after, data) || !strings.HasPrefix(err.Error(), path) {
		t.Fatalf("the file was changed, or is not named: %v", err)
	}
	return err
}

func TestDamageIsRefused(t *testing.T) {
	t.Parallel()
	data, want := sample(t)
	dir, page := t.TempDir(), os.Getpagesize()
	must(t, tryFile(t, dir, data, want))

	files := map[string][]byte{
		"text":    bytes.Repeat([]byte("not a database\n"), 3000),
		"a value": bytes.ReplaceAll(data, []byte("rewritten"), []byte("rewrittex")),
		"a key":   bytes.ReplaceAll(data, []byte("large"), []byte("largo")),
		"meta 0":  slices.Concat(make([]byte, page), data[page:]),
		"meta 1":  slices.Concat(data[:page], make([]byte, page), data[2*page:]),
	}
	for size := 0; size < len(data); size += page / 2 {
		files[fmt.Sprint("cut to ", size)] = data[:size]
	}
	for name, file := range files {
		if err := tryFile(t, dir, file, want); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}

	// The start of each page holds the numbers and offsets that bbolt would follow blindly.
	for start := 0; start < len(data); start += page {
		for at := start; at < start+32; at++ {
			data[at] ^= 0x05
			if err := tryFile(t, dir, data, want); err != nil && !errors.Is(err, ErrDamaged) {
				t.Errorf("byte %d: %v", at, err)
			}
			data[at] ^= 0x05
		}
	}
}

func TestOtherFormatsAreRefused(t *testing.T) {
	for text, want := range map[string]error{"2": ErrNewer, "": ErrDamaged} {
		dir := t.TempDir()
		s := open(t, dir)
		must(t, s.file.db.Update(func(tx *bolt.Tx) error { return tx.Bucket(formatBucket).Put(versionKey, []byte(text)) }))
		must(t, s.Close())
		data, err := os.ReadFile(s.file.path)
		must(t, err)
		if err := tryFile(t, dir, data, nil); !errors.Is(err, want) {
			t.Errorf("version %q: %v", text, err)
		}
	}
}

// The fixture was written by the first release. It must never be written again.
func TestVersion1Opens(t *testing.T) {
	data, err := os.ReadFile("testdata/version1.db")
	must(t, err)
	want := content{"binding/alice": []byte(`{"expires":3600}`), "empty": {}, "binary": {0, 1, 255}}
	dir := t.TempDir()
	must(t, tryFile(t, dir, data, want))

	s := open(t, dir)
	more := content{"new": {1}}
	must(t, writeAndWait(s, more))
	maps.Copy(want, more)
	wantContent(t, s, want)
}

func FuzzOpen(f *testing.F) {
	data, want := sample(f)
	f.Add(uint32(2*4096+10), []byte{0xFF, 0xFF})
	f.Add(uint32(8*4096+24), []byte{8})
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) {
		file := bytes.Clone(data)
		copy(file[at%uint32(len(file)):], patch)
		if err := tryFile(t, dir, file, want); err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
			t.Error(err)
		}
	})
}
