package sakke

import "filippo.io/bigmod"

// An extended is re + i·im in F_p², where i² = -1. Taken up to a factor in F_p, it is a member of
// PF_p (RFC 6508 2.1).
type extended struct{ re, im element }

func (a extended) mul(b extended) extended {
	re, im := a.re.mul(b.re), a.im.mul(b.im)
	return extended{re.sub(im), a.re.add(a.im).mul(b.re.add(b.im)).sub(re).sub(im)}
}

func (a extended) square() extended {
	product := a.re.mul(a.im)
	return extended{a.re.add(a.im).mul(a.re.sub(a.im)), product.add(product)}
}

// representative returns the member of F_p that stands for a.
func (a extended) representative() element { return a.im.mul(a.re.inverse()) }

// g is <P,P>.
func g() element { return must(parseElement(unhex(hexG))) }

// power returns base^k in PF_p, for k of elementSize bytes.
func power(base element, k []byte) element {
	v := extended{re: one}
	for i := elementBits - 1; i >= 0; i-- {
		v = v.square()
		next := v.mul(extended{one, base})
		v.re.assignIf(bit(k, i), &next.re)
		v.im.assignIf(bit(k, i), &next.im)
	}
	return v.representative()
}

// A line is one factor of Miller's loop: a·x + b + i·c·y at the point (x, y).
type line struct {
	a, b, c element
	tangent bool
}

// lineThrough returns the line through a point with the slope rise/run.
func lineThrough(c point, rise, run element, tangent bool) line {
	return line{rise.mul(c.z), rise.mul(c.x).sub(run.mul(c.y)), run.mul(c.z), tangent}
}

// A pairing is the Tate-Lichtenbaum pairing (RFC 6508 3.2) with one point fixed. The lines depend
// on that point alone, and are most of the work.
type pairing []line

// newPairing takes a point of order q with z = 1. It branches only on the bits of q.
func newPairing(r point) pairing {
	var lines pairing
	steps := bigmod.NewNat().ExpandFor(q).SubOne(q).Bytes(q) // q-1
	c := r
	for i := q.BitLen() - 2; i >= 0; i-- {
		lines = append(lines, lineThrough(c, c.x.add(c.z).mul(c.x.sub(c.z)).triple(), c.y.add(c.y).mul(c.z), true))
		c = c.add(c)
		if bit(steps, i) == 1 {
			lines = append(lines, lineThrough(c, c.y.sub(r.y.mul(c.z)), c.x.sub(r.x.mul(c.z)), false))
			c = c.add(r)
		}
	}
	return lines
}

// with pairs the fixed point with another, whose z is 1.
func (lines pairing) with(other point) element {
	v := extended{re: one}
	for i := range lines {
		l := &lines[i]
		if l.tangent {
			v = v.square()
		}
		v = v.mul(extended{l.a.mul(other.x).add(l.b), l.c.mul(other.y)})
	}
	return v.square().square().representative() // the power (p+1)/q
}
