package sakke

import (
	"fmt"
	"io"
	"math/bits"

	"filippo.io/bigmod"
)

const (
	elementBits = 1024
	elementSize = elementBits / 8
)

// An element is a member of F_p. It is a value, so that formulas read as they are printed and
// allocate nothing; bigmod does the arithmetic.
type element [elementBits / bits.UintSize]uint

var one = element{1}

func parseElement(b []byte) (element, error) {
	n, err := bigmod.NewNat().SetBytes(b, p)
	if err != nil {
		return element{}, err
	}
	return element(n.Bits()), nil
}

// into copies a to n, which the caller makes so that it stays on the stack.
func (a *element) into(n *bigmod.Nat) *bigmod.Nat {
	copy(n.ExpandFor(p).Bits(), a[:])
	return n
}

func (a element) bytes() []byte { return a.into(bigmod.NewNat()).Bytes(p) }

func (a element) add(b element) element {
	return element(a.into(bigmod.NewNat()).Add(b.into(bigmod.NewNat()), p).Bits())
}

func (a element) sub(b element) element {
	return element(a.into(bigmod.NewNat()).Sub(b.into(bigmod.NewNat()), p).Bits())
}

func (a element) mul(b element) element {
	return element(a.into(bigmod.NewNat()).Mul(b.into(bigmod.NewNat()), p).Bits())
}

func (a element) triple() element { return a.add(a).add(a) }

// inverse returns 1/a, and 0 for 0.
func (a element) inverse() element { return element(invert(a.into(bigmod.NewNat()), p).Bits()) }

func (a element) equal(b element) bool {
	return a.into(bigmod.NewNat()).Equal(b.into(bigmod.NewNat())) == 1
}

// assignIf sets a to b if on is 1, and leaves it if on is 0.
func (a *element) assignIf(on uint, b *element) {
	for i := range a {
		a[i] ^= -on & (a[i] ^ b[i])
	}
}

// invert returns 1/n modulo a prime, by Fermat's theorem.
func invert(n *bigmod.Nat, prime *bigmod.Modulus) *bigmod.Nat {
	minusTwo := bigmod.NewNat().ExpandFor(prime).SubOne(prime).SubOne(prime)
	return bigmod.NewNat().Exp(n, minusTwo.Bytes(prime), prime)
}

// reduce returns a big-endian integer of any length modulo m.
func reduce(b []byte, m *bigmod.Modulus) *bigmod.Nat {
	above := make([]byte, len(b)+2)
	above[0] = 1
	wide := must(bigmod.NewNat().SetBytes(b, must(bigmod.NewModulus(above))))
	return bigmod.NewNat().Mod(wide, m)
}

// randomScalar returns a number from 1 to m-1. The 16 spare bytes make the bias negligible.
func randomScalar(random io.Reader, m *bigmod.Modulus) (*bigmod.Nat, error) {
	b := make([]byte, m.Size()+16)
	if _, err := io.ReadFull(random, b); err != nil {
		return nil, fmt.Errorf("reading the random source: %w", err)
	}
	n := reduce(b, m)
	if n.IsZero() == 1 {
		return nil, errUnlucky
	}
	return n, nil
}

// bit returns bit i of a big-endian integer, counting from the least significant.
func bit(b []byte, i int) uint { return uint(b[len(b)-1-i/8]>>(i%8)) & 1 }
