// Package vartime sums many multiples of P-256 points, in time that depends on
// them. It is for public data only: never give it a key, a nonce or a tweak.
//
// It exists because nistec hides its coordinates, so additions cannot share an
// inversion there. Affine additions that share one cost a third as much.
package vartime

import (
	"crypto/elliptic"

	"filippo.io/nistec"
)

// Point is a point of P-256 in affine coordinates. The zero value is the point
// at infinity, which is safe because no point of the curve has y = 0.
type Point struct{ x, y element }

// The curve is y² = x³ - 3x + b.
var three, curveB = func() (three, b element) {
	three.setBytes(&[32]byte{31: 3})
	b.setBytes((*[32]byte)(elliptic.P256().Params().B.Bytes()))
	return three, b
}()

// SetCompressed sets p to a SEC 1 compressed point, and reports whether b is one.
func (p *Point) SetCompressed(b [33]byte) bool {
	var x, y element
	if b[0] != 2 && b[0] != 3 || !x.setBytes((*[32]byte)(b[1:])) {
		return false
	}
	y.square(&x)
	y.sub(&y, &three)
	y.mul(&y, &x)
	y.add(&y, &curveB)
	if !y.sqrt(&y) {
		return false
	}
	if byte(y.plain().l0&1) != b[0]&1 {
		y.sub(&element{}, &y)
	}
	*p = Point{x, y}
	return true
}

// Export copies p into target. It fails for the point at infinity, and for one that is
// not on the curve.
func (p *Point) Export(target *nistec.P256Point) error {
	uncompressed := [65]byte{4}
	_, err := target.SetBytes(p.y.appendBytes(p.x.appendBytes(uncompressed[:1])))
	return err
}

func (p *Point) isInfinity() bool { return p.y.isZero() }

// adder puts off additions, so that one inversion serves all their slopes
// (Montgomery's trick).
type adder struct {
	pending []addition
	product element // of the pending additions' runs
}

// addition is a sum that waits for its slope, rise/run.
type addition struct {
	to   *Point
	sumX element // of both points
	run  element
	rise element // times the runs of all earlier additions
}

// add arranges for q to be added to the point at to, which must be neither read
// nor added to again before the next flush.
func (a *adder) add(to, q *Point) {
	if q.isInfinity() {
		return
	}
	if to.isInfinity() {
		*to = *q
		return
	}
	var rise, run element
	rise.sub(&q.y, &to.y)
	run.sub(&q.x, &to.x)
	if run.isZero() {
		if !rise.isZero() {
			*to = Point{}
			return
		}
		// The points are equal, and the tangent's slope is 3(x² - 1)/2y.
		rise.square(&q.x)
		rise.sub(&rise, &one)
		rise.mul(&rise, &three)
		run.add(&q.y, &q.y)
	}
	if len(a.pending) == 0 {
		a.product = one
	}
	a.pending = append(a.pending, addition{to: to, run: run})
	next := &a.pending[len(a.pending)-1]
	next.sumX.add(&to.x, &q.x)
	next.rise.mul(&rise, &a.product)
	a.product.mul(&a.product, &run)
}

// flush completes the pending additions.
func (a *adder) flush() {
	if len(a.pending) == 0 {
		return
	}
	var inverse, slope, x, t element
	inverse.invert(&a.product)
	for i := len(a.pending) - 1; i >= 0; i-- {
		sum := &a.pending[i]
		slope.mul(&inverse, &sum.rise)
		inverse.mul(&inverse, &sum.run)
		x.square(&slope)
		x.sub(&x, &sum.sumX)
		t.sub(&sum.to.x, &x)
		t.mul(&t, &slope)
		sum.to.y.sub(&t, &sum.to.y)
		sum.to.x = x
	}
	a.pending = a.pending[:0]
}
