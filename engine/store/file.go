package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	fileName = "state.db"
	fileMode = 0o600 // it holds keys
	// lockWait lets a process that was just killed finish dying.
	lockWait = 500 * time.Millisecond
)

// A file is the open database. Its errors name it.
type file struct {
	path string

	mu  sync.Mutex
	db  *bolt.DB // set by open, once the file has been verified
	err error    // set for good by close, or by a panic in bbolt; db is then never used again
}

func openFile(dir string) (*file, error) {
	f := &file{path: filepath.Join(dir, fileName)}
	if err := f.open(dir); err != nil {
		if errors.Is(err, bolterrors.ErrTimeout) {
			err = ErrLocked
		}
		return nil, f.named(err)
	}
	return f, nil
}

func (f *file) open(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		if err := create(f.path); err != nil {
			return fmt.Errorf("cannot be created: %w", err)
		}
	}
	if err := verify(f.path); err != nil {
		return err
	}
	err := os.Chmod(f.path, fileMode)
	if err == nil {
		f.db, err = bolt.Open(f.path, fileMode, &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType})
	}
	return err
}

// create gives the file its name only when it is whole, so that an empty or partial file is
// always a damaged one.
func create(path string) error {
	temp, err := os.CreateTemp(filepath.Dir(path), fileName+".new-")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := temp.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(temp.Name(), fileMode, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialise), db.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace a file that another process made meanwhile.
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(temp.Name(), path); err != nil { // a file system without links
			return err
		}
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	_ = dir.Sync() // not every system can sync a folder
	return dir.Close()
}

// verify checks everything in the file without opening it for writing.
func verify(path string) error {
	raw, err := os.Open(path)
	if err != nil {
		return err
	}
	defer raw.Close()
	if _, err := readHead(raw); errors.Is(err, errNoHead) {
		return err // bbolt would take an empty file for a new one
	}
	db, err := bolt.Open(path, fileMode, &bolt.Options{ReadOnly: true, Timeout: lockWait})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return err
	}
	if err == nil {
		defer db.Close()
	}
	// No writer can have the file now. Of the two errors, that of its pages says more.
	if err := checkPages(raw); err != nil {
		return err
	}
	if err != nil {
		return err
	}
	return db.View(verifyContent)
}

func verifyContent(tx *bolt.Tx) error {
	sound := true
	for range tx.Check() { // its findings quote keys, so they stay out of the error
		sound = false
	}
	if !sound {
		return damaged("its index does not agree with its pages")
	}
	if err := checkVersion(tx); err != nil {
		return err
	}
	_, err := readRecords(tx)
	return err
}

func (f *file) load() (records []record, err error) {
	err = f.use(func() error {
		return f.db.View(func(tx *bolt.Tx) (err error) {
			records, err = readRecords(tx)
			return err
		})
	})
	return records, err
}

func (f *file) commit(changes []record) error {
	return f.use(func() error {
		if len(changes) == 0 {
			return nil
		}
		if err := f.db.Update(func(tx *bolt.Tx) error { return writeRecords(tx, changes) }); err != nil {
			return fmt.Errorf("cannot be written: %w", err)
		}
		return nil
	})
}

func (f *file) close() error {
	return f.use(func() error {
		f.err = ErrClosed
		return f.db.Close()
	})
}

// use runs one operation on the database. If the file is damaged while it is open, bbolt panics
// or faults, and may be left holding its locks, so it is never called again.
func (f *file) use(operation func() error) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil {
		return f.named(f.err)
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			f.err = damaged("it changed while in use: %v", cause)
			err = f.named(f.err)
		}
	}()
	return f.named(operation())
}

func (f *file) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.path, err)
}
