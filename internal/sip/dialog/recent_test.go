package dialog

import (
	"testing"
	"time"
)

func TestRecentRequestsAreKeptLongEnoughAndNoLonger(t *testing.T) {
	const lifetime = uint64((transactionTimeout + t4) / time.Second)
	var r recent
	for n := range uint64(1000) {
		now := time.Unix(int64(n), 0)
		if r.add(n, now) || n >= lifetime && !r.add(n-lifetime+1, now) {
			t.Fatalf("at %d s, a new request was known or a recent one was not", n)
		}
		if held := len(r.young) + len(r.old); held > 2*int(lifetime+1) {
			t.Fatalf("at %d s, %d requests are held", n, held)
		}
	}
}
