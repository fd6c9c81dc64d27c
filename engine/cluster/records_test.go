package cluster

import (
	"errors"
	"testing"
)

// A caller's 200 waits for this write.
func TestWriterDoesNotWaitForAnUnreachableEtcd(t *testing.T) {
	owner, o := newOwner(t)
	owner.noteRenewal(errors.New("cut"))
	told := make(chan error, 1)
	owner.Write(map[string][]byte{fire: []byte("{}")}, func(err error) { told <- err })
	if err := next(t, told); !errors.Is(err, errUnreachable) {
		t.Errorf("the writer was told %v", err)
	}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	if !o.writing || string(o.value) != "{}" {
		t.Error("the record is not kept for later")
	}
}
