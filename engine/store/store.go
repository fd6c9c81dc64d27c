// Package store keeps an engine's state in one bbolt file, so that it outlives the process.
//
// A host needs [Open], whose result goes in engine.Config.Store, and [Store.Close] once the engine has
// closed. [Store.Load] and [Store.Write] are only for the engine.
//
// Writes are queued and return at once. Whatever has queued up while one commit was being
// synced goes into the next, so a busy server pays for one sync for many writes and an idle one
// waits for no timer. Open checks the whole file first, and changes none that it refuses.
package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

// The errors that a caller may want to tell apart, with [errors.Is].
var (
	ErrDamaged = errors.New("the file is damaged")
	ErrNewer   = errors.New("the file was written by a newer release")
	ErrLocked  = errors.New("the file is in use by another process")
	ErrBusy    = errors.New("too many writes are waiting for the disk")
	ErrClosed  = errors.New("the store is closed")
)

const (
	maxKey         = 4 << 10
	maxQueuedBytes = 64 << 20
	maxQueued      = 65_536
)

// A Store is safe for concurrent use.
type Store struct {
	file    *file
	stopped chan struct{} // closed when the writer has ended
	close   func() error

	mu     sync.Mutex
	wake   sync.Cond // signalled when queue grows or closed is set
	queue  []write   // from enqueue until the writer takes them all; the commit in hand is not counted
	bytes  int       // of the changes in queue, and cleared with it
	closed bool      // set for good by Close, which closes the file only when the writer has emptied queue
}

// A write is one call of Write. A refused one has no changes, and waits its turn to be told.
type write struct {
	changes []record
	refused error
	done    func(error)
}

// Open opens state.db in dir, and creates both if need be, for their owner alone.
func Open(dir string) (*Store, error) {
	f, err := openFile(dir)
	if err != nil {
		return nil, err
	}
	s := &Store{file: f, stopped: make(chan struct{})}
	s.wake.L = &s.mu
	s.close = sync.OnceValue(s.stop)
	go s.run()
	return s, nil
}

// Load calls each for everything that is on disk, in key order, and stops at its first error.
// Each may keep the value.
func (s *Store) Load(each func(key string, value []byte) error) error {
	records, err := s.file.load()
	if err != nil {
		return err
	}
	for _, r := range records {
		if err := each(r.key, r.value); err != nil {
			return err
		}
	}
	return nil
}

// Write queues changes, to be applied all or none after those of earlier calls, and keeps no
// reference to them. A nil value deletes its key. A key has 1 to 4,096 bytes.
//
// Done, if it is not nil, is called once the changes are on disk or have failed: in the order of
// the calls, never on the caller's stack, and on a goroutine that it must not block. While 65,536
// writes or 64 MiB are waiting, it gets [ErrBusy]; while twice as many writes are, and after
// Close, its error comes at once and so out of order.
func (s *Store) Write(changes map[string][]byte, done func(error)) {
	w := write{done: done}
	size := 0
	for key, value := range changes {
		if key == "" || len(key) > maxKey {
			w.refused = fmt.Errorf("a key has %d bytes, and must have 1 to %d", len(key), maxKey)
		}
		w.changes = append(w.changes, record{key, seal(key, value)})
		size += len(key) + len(value)
	}
	if size > maxQueuedBytes {
		w.refused = fmt.Errorf("a write has %d bytes, and the limit is %d", size, maxQueuedBytes)
	}
	if err := s.enqueue(w, size); err != nil && done != nil {
		go done(err)
	}
}

func (s *Store) enqueue(w write, size int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return ErrClosed
	case len(s.queue) >= 2*maxQueued:
		return ErrBusy
	case w.refused != nil:
		w.changes = nil
	case len(s.queue) >= maxQueued || s.bytes+size > maxQueuedBytes:
		w.changes, w.refused = nil, ErrBusy
	default:
		s.bytes += size
	}
	s.queue = append(s.queue, w)
	s.wake.Signal()
	return nil
}

// Close waits for the queued writes and their done functions, and releases the file.
func (s *Store) Close() error { return s.close() }

func (s *Store) stop() error {
	s.mu.Lock()
	s.closed = true
	s.wake.Signal()
	s.mu.Unlock()
	<-s.stopped
	return s.file.close()
}

func (s *Store) run() {
	defer close(s.stopped)
	for batch := s.take(); len(batch) > 0; batch = s.take() {
		var changes []record
		for _, w := range batch {
			changes = append(changes, w.changes...)
		}
		// bbolt inserts keys in order far faster. The sort is stable, so the last write of a key wins.
		slices.SortStableFunc(changes, func(a, b record) int { return strings.Compare(a.key, b.key) })
		err := s.file.commit(changes)
		for _, w := range batch {
			switch {
			case w.done == nil:
			case w.refused != nil:
				w.done(w.refused)
			default:
				w.done(err)
			}
		}
	}
}

// take waits for writes and returns all of them; or none, once the store is closed and drained.
func (s *Store) take() []write {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) == 0 && !s.closed {
		s.wake.Wait()
	}
	batch := s.queue
	s.queue, s.bytes = nil, 0
	return batch
}
