package p256

import (
	"math/bits"

	"filippo.io/nistec"
)

// multiMultVarTime returns Σ factors[i]·points[i] for public inputs, and
// overwrites both slices.
//
// It is the method of Bos and Coster: for the two largest factors a ≥ b,
// a·P + b·Q = (a-b)·P + b·(P+Q), so one addition takes about log2(count) bits
// off a.
func multiMultVarTime(points []nistec.P256Point, factors []scalar) *nistec.P256Point {
	heap := make([]int32, 0, len(factors))
	for i, f := range factors {
		if f != (scalar{}) {
			heap = append(heap, int32(i))
		}
	}
	less := func(i, j int32) bool {
		a, b := &factors[i], &factors[j]
		for k := len(a) - 1; k > 0; k-- {
			if a[k] != b[k] {
				return a[k] < b[k]
			}
		}
		return a[0] < b[0]
	}
	sink := func(i int) {
		for c := 2*i + 1; c < len(heap); i, c = c, 2*c+1 {
			if c+1 < len(heap) && less(heap[c], heap[c+1]) {
				c++
			}
			if !less(heap[i], heap[c]) {
				return
			}
			heap[i], heap[c] = heap[c], heap[i]
		}
	}
	for i := len(heap)/2 - 1; i >= 0; i-- {
		sink(i)
	}
	sum := nistec.NewP256Point()
	for len(heap) > 0 {
		a, p := &factors[heap[0]], &points[heap[0]]
		var b scalar
		var q *nistec.P256Point
		if len(heap) > 1 {
			second := heap[1]
			if len(heap) > 2 && less(second, heap[2]) {
				second = heap[2]
			}
			b, q = factors[second], &points[second]
		}
		half := a.halfVarTime()
		if _, borrow := b.subVarTime(half); q == nil || borrow == 1 {
			if a[0]&1 == 1 {
				sum.Add(sum, p)
			}
			*a = half
			p.Double(p)
		} else {
			*a, _ = a.subVarTime(b)
			q.Add(q, p)
		}
		if *a == (scalar{}) {
			heap[0] = heap[len(heap)-1]
			heap = heap[:len(heap)-1]
		}
		sink(0)
	}
	return sum
}

func (a scalar) subVarTime(b scalar) (difference scalar, borrow uint) {
	for i := range a {
		difference[i], borrow = bits.Sub(a[i], b[i], borrow)
	}
	return difference, borrow
}

func (a scalar) halfVarTime() scalar {
	var carry uint
	for i := len(a) - 1; i >= 0; i-- {
		a[i], carry = a[i]>>1|carry, a[i]<<(bits.UintSize-1)
	}
	return a
}
