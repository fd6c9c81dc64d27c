package ident

import (
	"errors"
	"io"
	"regexp"
	"strings"
	"sync"
	"testing"
)

func seeded(t *testing.T, letter string) *Source {
	t.Helper()
	s, err := New(strings.NewReader(strings.Repeat(letter, 32)))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestASeedReplays(t *testing.T) {
	a, again, b := seeded(t, "a"), seeded(t, "a"), seeded(t, "b")
	for range 100 {
		if token := a.Token(); token != again.Token() || token == b.Token() {
			t.Fatal("tokens do not follow the seed")
		}
		if n := a.Uint32(); n != again.Uint32() || n == b.Uint32() {
			t.Fatal("numbers do not follow the seed")
		}
	}
}

func TestAShortSeedIsRefused(t *testing.T) {
	if _, err := New(strings.NewReader("short")); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("got %v", err)
	}
}

func TestConcurrentTokensDiffer(t *testing.T) {
	source, form := seeded(t, "a"), regexp.MustCompile(`^[0-9a-f]{24}$`)
	var seen sync.Map
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range 500 {
				token := source.Token()
				if _, repeated := seen.LoadOrStore(token, true); repeated || !form.MatchString(token) {
					t.Errorf("%q is repeated or malformed", token)
				}
			}
		})
	}
	wg.Wait()
}
