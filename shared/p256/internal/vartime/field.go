package vartime

import (
	"encoding/binary"
	"math/bits"
)

// element is an integer x below p = 2^256 - 2^224 + 2^192 + 2^96 - 1, held as
// x·2^256 mod p (Montgomery form). The least significant limb is first. It is a
// struct because the compiler keeps those in registers, and arrays not.
type element struct{ l0, l1, l2, l3 uint64 }

// The limbs of p; the third is zero.
const (
	p0 = 0xffffffffffffffff
	p1 = 0x00000000ffffffff
	p3 = 0xffffffff00000001
)

var (
	one = element{1, 0xffffffff00000000, 0xffffffffffffffff, 0xfffffffe}
	// radix is 2^256: a product with it brings plain limbs into Montgomery form.
	radix = element{3, 0xfffffffbffffffff, 0xfffffffffffffffe, 0x4fffffffd}
)

// setBytes sets z to the big-endian integer b, and reports whether it is below p.
func (z *element) setBytes(b *[32]byte) bool {
	be := binary.BigEndian
	x := element{be.Uint64(b[24:]), be.Uint64(b[16:]), be.Uint64(b[8:]), be.Uint64(b[:])}
	if reduceOnce(x.l0, x.l1, x.l2, x.l3, 0) != x {
		return false
	}
	z.mul(&x, &radix)
	return true
}

// plain returns the limbs of z out of Montgomery form.
func (z *element) plain() (x element) {
	x.mul(z, &element{l0: 1})
	return x
}

func (z *element) appendBytes(b []byte) []byte {
	x := z.plain()
	for _, limb := range [...]uint64{x.l3, x.l2, x.l1, x.l0} {
		b = binary.BigEndian.AppendUint64(b, limb)
	}
	return b
}

func (z *element) isZero() bool { return z.l0|z.l1|z.l2|z.l3 == 0 }

// reduceOnce reduces an integer below 2p, given in five limbs.
func reduceOnce(t0, t1, t2, t3, t4 uint64) element {
	d0, b := bits.Sub64(t0, p0, 0)
	d1, b := bits.Sub64(t1, p1, b)
	d2, b := bits.Sub64(t2, 0, b)
	d3, b := bits.Sub64(t3, p3, b)
	_, b = bits.Sub64(t4, 0, b)
	if b != 0 {
		d0, d1, d2, d3 = t0, t1, t2, t3
	}
	return element{d0, d1, d2, d3}
}

func (z *element) add(x, y *element) {
	t0, c := bits.Add64(x.l0, y.l0, 0)
	t1, c := bits.Add64(x.l1, y.l1, c)
	t2, c := bits.Add64(x.l2, y.l2, c)
	t3, c := bits.Add64(x.l3, y.l3, c)
	*z = reduceOnce(t0, t1, t2, t3, c)
}

func (z *element) sub(x, y *element) {
	t0, b := bits.Sub64(x.l0, y.l0, 0)
	t1, b := bits.Sub64(x.l1, y.l1, b)
	t2, b := bits.Sub64(x.l2, y.l2, b)
	t3, b := bits.Sub64(x.l3, y.l3, b)
	// A mask, because a branch here would be mispredicted half the time.
	mask := -b
	m1, m3 := mask&p1, mask&p3
	t0, c := bits.Add64(t0, mask, 0)
	t1, c = bits.Add64(t1, m1, c)
	t2, c = bits.Add64(t2, 0, c)
	t3, _ = bits.Add64(t3, m3, c)
	*z = element{t0, t1, t2, t3}
}

func (z *element) mul(x, y *element) {
	h0, t0 := bits.Mul64(x.l0, y.l0)
	h1, t1 := bits.Mul64(x.l0, y.l1)
	h2, t2 := bits.Mul64(x.l0, y.l2)
	t4, t3 := bits.Mul64(x.l0, y.l3)
	t1, c := bits.Add64(t1, h0, 0)
	t2, c = bits.Add64(t2, h1, c)
	t3, c = bits.Add64(t3, h2, c)
	t4, _ = bits.Add64(t4, 0, c)

	h0, l0 := bits.Mul64(x.l1, y.l0)
	h1, l1 := bits.Mul64(x.l1, y.l1)
	h2, l2 := bits.Mul64(x.l1, y.l2)
	t5, l3 := bits.Mul64(x.l1, y.l3)
	l1, c = bits.Add64(l1, h0, 0)
	l2, c = bits.Add64(l2, h1, c)
	l3, c = bits.Add64(l3, h2, c)
	t5, _ = bits.Add64(t5, 0, c)
	t1, c = bits.Add64(t1, l0, 0)
	t2, c = bits.Add64(t2, l1, c)
	t3, c = bits.Add64(t3, l2, c)
	t4, c = bits.Add64(t4, l3, c)
	t5, _ = bits.Add64(t5, 0, c)

	h0, l0 = bits.Mul64(x.l2, y.l0)
	h1, l1 = bits.Mul64(x.l2, y.l1)
	h2, l2 = bits.Mul64(x.l2, y.l2)
	t6, l3 := bits.Mul64(x.l2, y.l3)
	l1, c = bits.Add64(l1, h0, 0)
	l2, c = bits.Add64(l2, h1, c)
	l3, c = bits.Add64(l3, h2, c)
	t6, _ = bits.Add64(t6, 0, c)
	t2, c = bits.Add64(t2, l0, 0)
	t3, c = bits.Add64(t3, l1, c)
	t4, c = bits.Add64(t4, l2, c)
	t5, c = bits.Add64(t5, l3, c)
	t6, _ = bits.Add64(t6, 0, c)

	h0, l0 = bits.Mul64(x.l3, y.l0)
	h1, l1 = bits.Mul64(x.l3, y.l1)
	h2, l2 = bits.Mul64(x.l3, y.l2)
	t7, l3 := bits.Mul64(x.l3, y.l3)
	l1, c = bits.Add64(l1, h0, 0)
	l2, c = bits.Add64(l2, h1, c)
	l3, c = bits.Add64(l3, h2, c)
	t7, _ = bits.Add64(t7, 0, c)
	t3, c = bits.Add64(t3, l0, 0)
	t4, c = bits.Add64(t4, l1, c)
	t5, c = bits.Add64(t5, l2, c)
	t6, c = bits.Add64(t6, l3, c)
	t7, _ = bits.Add64(t7, 0, c)

	z.reduce(t0, t1, t2, t3, t4, t5, t6, t7)
}

// square is mul(x, x) with each product of two different limbs made only once.
func (z *element) square(x *element) {
	h0, t1 := bits.Mul64(x.l0, x.l1)
	h1, t2 := bits.Mul64(x.l0, x.l2)
	h2, t3 := bits.Mul64(x.l0, x.l3)
	t5, t4 := bits.Mul64(x.l1, x.l3)
	t2, c := bits.Add64(t2, h0, 0)
	t3, c = bits.Add64(t3, h1, c)
	t4, c = bits.Add64(t4, h2, c)
	t5, _ = bits.Add64(t5, 0, c)
	h0, l0 := bits.Mul64(x.l1, x.l2)
	t6, l1 := bits.Mul64(x.l2, x.l3)
	t3, c = bits.Add64(t3, l0, 0)
	t4, c = bits.Add64(t4, h0, c)
	t5, c = bits.Add64(t5, l1, c)
	t6, _ = bits.Add64(t6, 0, c)

	t1, c = bits.Add64(t1, t1, 0)
	t2, c = bits.Add64(t2, t2, c)
	t3, c = bits.Add64(t3, t3, c)
	t4, c = bits.Add64(t4, t4, c)
	t5, c = bits.Add64(t5, t5, c)
	t6, t7 := bits.Add64(t6, t6, c)

	h0, t0 := bits.Mul64(x.l0, x.l0)
	h1, l1 = bits.Mul64(x.l1, x.l1)
	h2, l2 := bits.Mul64(x.l2, x.l2)
	h3, l3 := bits.Mul64(x.l3, x.l3)
	t1, c = bits.Add64(t1, h0, 0)
	t2, c = bits.Add64(t2, l1, c)
	t3, c = bits.Add64(t3, h1, c)
	t4, c = bits.Add64(t4, l2, c)
	t5, c = bits.Add64(t5, h2, c)
	t6, c = bits.Add64(t6, l3, c)
	t7, _ = bits.Add64(t7, h3, c)

	z.reduce(t0, t1, t2, t3, t4, t5, t6, t7)
}

// reduce sets z to t/2^256 mod p, for a t below p² in eight limbs.
//
// Because p ends in 64 one bits, adding t0·p clears the lowest limb, and comes
// to adding t0·2^96 and t0·p3·2^192. Four such steps clear the lower half.
func (z *element) reduce(t0, t1, t2, t3, t4, t5, t6, t7 uint64) {
	hi, lo := bits.Mul64(t0, p3)
	t1, c := bits.Add64(t1, t0<<32, 0)
	t2, c = bits.Add64(t2, t0>>32, c)
	t3, c = bits.Add64(t3, lo, c)
	t0, _ = bits.Add64(hi, 0, c)

	hi, lo = bits.Mul64(t1, p3)
	t2, c = bits.Add64(t2, t1<<32, 0)
	t3, c = bits.Add64(t3, t1>>32, c)
	t0, c = bits.Add64(t0, lo, c)
	t1, _ = bits.Add64(hi, 0, c)

	hi, lo = bits.Mul64(t2, p3)
	t3, c = bits.Add64(t3, t2<<32, 0)
	t0, c = bits.Add64(t0, t2>>32, c)
	t1, c = bits.Add64(t1, lo, c)
	t2, _ = bits.Add64(hi, 0, c)

	hi, lo = bits.Mul64(t3, p3)
	t0, c = bits.Add64(t0, t3<<32, 0)
	t1, c = bits.Add64(t1, t3>>32, c)
	t2, c = bits.Add64(t2, lo, c)
	t3, _ = bits.Add64(hi, 0, c)

	t0, c = bits.Add64(t0, t4, 0)
	t1, c = bits.Add64(t1, t5, c)
	t2, c = bits.Add64(t2, t6, c)
	t3, c = bits.Add64(t3, t7, c)
	*z = reduceOnce(t0, t1, t2, t3, c)
}

// shiftMul sets z to x^(2^n)·y: it appends y's exponent to x's, n bits lower.
func (z *element) shiftMul(x *element, n int, y *element) {
	t := *x
	for range n {
		t.square(&t)
	}
	z.mul(&t, y)
}

// quarterPower sets z to x^((p-3)/4), which is one step from both the square
// root and the inverse. In binary that exponent is 32 ones, 31 zeros, a one,
// 96 zeros and 94 ones. Below, xN has an exponent of N ones.
func (z *element) quarterPower(x *element) {
	var x2, x3, x6, x12, x15, x30, x32, t element
	x2.shiftMul(x, 1, x)
	x3.shiftMul(&x2, 1, x)
	x6.shiftMul(&x3, 3, &x3)
	x12.shiftMul(&x6, 6, &x6)
	x15.shiftMul(&x12, 3, &x3)
	x30.shiftMul(&x15, 15, &x15)
	x32.shiftMul(&x30, 2, &x2)
	t.shiftMul(&x32, 32, x)
	t.shiftMul(&t, 96+32, &x32)
	t.shiftMul(&t, 32, &x32)
	z.shiftMul(&t, 30, &x30)
}

// invert sets z to x^(p-2), which is 1/x.
func (z *element) invert(x *element) {
	var t element
	t.quarterPower(x)
	z.shiftMul(&t, 2, x)
}

// sqrt sets z to x^((p+1)/4), and reports whether that is a square root of x.
func (z *element) sqrt(x *element) bool {
	var root, check element
	root.quarterPower(x)
	root.mul(&root, x)
	check.square(&root)
	ok := check == *x
	*z = root
	return ok
}
