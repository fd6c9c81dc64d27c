package cluster

import "testing"

func TestOwnEchoesAreNotLoaded(t *testing.T) {
	u := newUsers()
	put, deletion := change{"user/a", []byte("{}"), 5}, change{"user/a", nil, 6}
	u.note(put)
	u.note(deletion)
	if u.forgetDeletions(4); !u.knows(put) || !u.knows(deletion) || u.knows(change{"user/a", nil, 7}) {
		t.Error("a deleted record would come back, or a later change be missed")
	}
	if u.forgetDeletions(6); len(u.deletions)+len(u.revisions) > 0 {
		t.Errorf("a deleted user is remembered: %+v", u)
	}
}
