package sakke

import (
	"crypto/subtle"
	"errors"
	"slices"
	"sync"
)

const (
	uncompressed = 4
	pointSize    = 1 + 2*elementSize
)

// A point is (x/z, y/z) on the curve y² = x³ - 3x.
type point struct{ x, y, z element }

var infinity = point{y: one}

// generator holds the multiples of P.
var generator = sync.OnceValue(func() *comb {
	return newComb(must(parsePoint(unhex("04" + hexPx + hexPy))))
})

// parsePoint reads 0x04 || x || y (RFC 6508 4). The point is on the curve, with z = 1, but it may
// be outside the group of order q.
func parsePoint(b []byte) (point, error) {
	if len(b) != pointSize || b[0] != uncompressed {
		return point{}, errors.New("not an uncompressed point of 257 bytes")
	}
	x, errX := parseElement(b[1 : 1+elementSize])
	y, errY := parseElement(b[1+elementSize:])
	if errX != nil || errY != nil || !y.mul(y).equal(x.mul(x).mul(x).sub(x.triple())) {
		return point{}, errors.New("not a point on the curve")
	}
	return point{x, y, one}, nil
}

// parseGroupPoint reads a point of order q.
func parseGroupPoint(b []byte) (point, error) {
	a, err := parsePoint(b)
	if err != nil {
		return point{}, err
	}
	if !newComb(a).times(unhex(hexQ)).equal(infinity) {
		return point{}, errors.New("not a point of order q")
	}
	return a, nil
}

func (a point) bytes() []byte {
	scale := a.z.inverse()
	return slices.Concat([]byte{uncompressed}, a.x.mul(scale).bytes(), a.y.mul(scale).bytes())
}

// equal is false for (0, 0, 0), which add can give outside the group.
func (a point) equal(b point) bool {
	var zero element
	sameX := a.x.mul(b.z).equal(b.x.mul(a.z))
	sameY := a.y.mul(b.z).equal(b.y.mul(a.z))
	return sameX && sameY && !a.y.equal(zero) && !b.y.equal(zero)
}

// add uses the complete formula of Renes, Costello and Batina, which within the group has no
// special case for doubling or infinity.
func (a point) add(b point) point {
	xx, yy, zz := a.x.mul(b.x), a.y.mul(b.y), a.z.mul(b.z)
	xy := a.x.add(a.y).mul(b.x.add(b.y)).sub(xx).sub(yy)
	yz := a.y.add(a.z).mul(b.y.add(b.z)).sub(yy).sub(zz)
	xz := a.x.add(a.z).mul(b.x.add(b.z)).sub(xx).sub(zz).triple()
	s, t := xx.add(zz.triple()).triple(), xx.sub(zz).triple()
	u, v := yy.add(xz), yy.sub(xz)
	return point{
		x: xy.mul(u).add(yz.mul(s)),
		y: u.mul(v).sub(s.mul(t)),
		z: yz.mul(v).add(xy.mul(t)),
	}
}

const (
	teeth   = 6
	spacing = (elementBits + teeth - 1) / teeth
)

// A comb holds every sum of the points [2^(i·spacing)]A, and so multiplies A by several bits of a
// scalar at a time.
type comb [1 << teeth]point

func newComb(a point) *comb {
	c := &comb{infinity, a}
	for size := 2; size < len(c); size *= 2 {
		for range spacing {
			a = a.add(a)
		}
		for i := range size {
			c[size+i] = c[i].add(a)
		}
	}
	return c
}

// times returns [k]A, for k of elementSize bytes.
func (c *comb) times(k []byte) point {
	sum := infinity
	for column := spacing - 1; column >= 0; column-- {
		var index uint
		for tooth, i := 0, column; i < elementBits; tooth, i = tooth+1, i+spacing {
			index |= bit(k, i) << tooth
		}
		sum = sum.add(sum).add(c.at(index))
	}
	return sum
}

// at reads every entry, because the index is secret.
func (c *comb) at(index uint) point {
	var a point
	for i := range c {
		on := uint(subtle.ConstantTimeByteEq(uint8(i), uint8(index)))
		a.x.assignIf(on, &c[i].x)
		a.y.assignIf(on, &c[i].y)
		a.z.assignIf(on, &c[i].z)
	}
	return a
}
