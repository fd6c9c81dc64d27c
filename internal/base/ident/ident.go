// Package ident makes identifiers that cannot be guessed, and that a seed can replay.
package ident

import (
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
)

// Source is a ChaCha8 stream that is safe for concurrent use.
type Source struct {
	mu     sync.Mutex
	stream *rand.ChaCha8
}

// New seeds a Source. It reads seed once.
func New(seed io.Reader) (*Source, error) {
	var key [32]byte
	if _, err := io.ReadFull(seed, key[:]); err != nil {
		return nil, fmt.Errorf("reading the random seed: %w", err)
	}
	return &Source{stream: rand.NewChaCha8(key)}, nil
}

// Read fills p, and never fails.
func (s *Source) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Read(p)
}

// Uint64 returns any number.
func (s *Source) Uint64() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Uint64()
}

// Uint32 returns a number that is never zero.
func (s *Source) Uint32() uint32 { return max(uint32(s.Uint64()), 1) }

// Hex returns n bytes, 16 at most, in hexadecimal.
func (s *Source) Hex(n int) string {
	var b [16]byte
	_, _ = s.Read(b[:n])
	return hex.EncodeToString(b[:n])
}

// Token returns 96 bits in hexadecimal.
func (s *Source) Token() string { return s.Hex(12) }
