package cluster

// A pendingWrite is the next value of one key. Each replaces the last, so what waits for etcd cannot grow.
// Node.mu guards it.
type pendingWrite struct {
	value   []byte        // set by submit, and kept once it is stored; nil deletes the key
	dirty   bool          // set by submit and requeue, and cleared by take
	waiting []func(error) // the writers to tell: added by submit, and handed on by take
	writing bool          // set when submit starts a goroutine to store it, and true until that has nothing left
}

// submit replaces the pending value, and has store run unless it is running. While etcd is unreachable the
// value is kept, but its writer is told at once, so that no signal waits for it. It needs mu.
func (n *Node) submit(w *pendingWrite, value []byte, done func(error), store func()) error {
	w.value, w.dirty = value, true
	if !w.writing {
		w.writing = n.spawn(store)
		if !w.writing {
			return errClosed
		}
	}
	if n.unreachable == nil {
		w.waiting = append(w.waiting, done)
	}
	return n.unreachable
}

// take begins a try at storing the value. Its caller must complete those who wait. It needs mu.
func (w *pendingWrite) take() (value []byte, waiting []func(error)) {
	waiting = w.waiting
	w.waiting, w.dirty = nil, false
	return w.value, waiting
}

// requeue tells all who wait of a failure, and keeps the value for another try.
func (n *Node) requeue(w *pendingWrite, waiting []func(error), err error) {
	n.mu.Lock()
	_, more := w.take()
	w.dirty = true
	n.mu.Unlock()
	complete(append(waiting, more...), err)
}

// awaitEtcd waits until a write is worth another try. It reports false after Close.
func (n *Node) awaitEtcd() bool {
	return sleep(n.ctx, retryPause) && n.await(n.ctx, func() bool { return n.unreachable == nil })
}

func complete(waiting []func(error), err error) {
	for _, done := range waiting {
		done(err)
	}
}
