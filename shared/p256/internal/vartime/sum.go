package vartime

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"

	"filippo.io/nistec"
)

// Term is a point and the big-endian integer that multiplies it.
type Term struct {
	Point  Point
	Factor [32]byte
}

const (
	window    = 5                 // a digit is odd, and from -15 to 15
	multiples = 1 << (window - 2) // P, 3P, … 15P
	columns   = 256 + 1           // signed digits may carry past a factor's top bit
	lanes     = 8                 // partial sums a column; more lanes, fewer inversions
	groupSize = 256               // terms that have tables at one time
)

// workspace is the memory of one Sum: about 400 KiB, however many the terms.
type workspace struct {
	adder
	tables  [groupSize][multiples]Point
	doubles [groupSize]Point
	sums    [lanes][columns]Point
	busy    [columns]uint8 // lanes added to since the last flush
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// Sum returns the sum of Factor·Point over terms.
//
// It is Straus's method with signed sliding windows. Column i gathers the
// multiples that the factors' digits at bit i call for, and nistec then sums
// 2^i times column i. On the way nistec checks that each column is on the curve,
// so an error means a fault in this package's arithmetic or in the machine.
func Sum(terms []Term) (*nistec.P256Point, error) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	clear(w.sums[:])
	for group := range slices.Chunk(terms, groupSize) {
		w.tabulate(group)
		for i := range group {
			w.scatter(&group[i].Factor, &w.tables[i])
		}
		w.freeLanes()
	}
	w.mergeLanes()
	return combine(&w.sums[0])
}

// tabulate computes the odd multiples of each point.
func (w *workspace) tabulate(group []Term) {
	for i := range group {
		w.tables[i][0], w.doubles[i] = group[i].Point, group[i].Point
		w.add(&w.doubles[i], &group[i].Point)
	}
	w.flush()
	for m := 1; m < multiples; m++ {
		for i := range group {
			w.tables[i][m] = w.tables[i][m-1]
			w.add(&w.tables[i][m], &w.doubles[i])
		}
		w.flush()
	}
}

// scatter splits factor into signed digits, and adds each one's multiple to the
// column of its bit.
func (w *workspace) scatter(factor *[32]byte, table *[multiples]Point) {
	var limbs [6]uint64 // two spare, to read zeros past the top
	for i := range 4 {
		limbs[i] = binary.BigEndian.Uint64(factor[24-8*i:])
	}
	var carry uint64
	for column := uint(0); column < columns; {
		ahead := limbs[column/64]>>(column%64) | limbs[column/64+1]<<(64-column%64)
		// Bits that equal the carry make zero digits and pass the carry on.
		zeros := uint(bits.TrailingZeros64(ahead ^ -carry))
		column += zeros
		if zeros > 64-window {
			continue
		}
		digit := (ahead>>zeros)%(1<<window) + carry
		carry = digit >> (window - 1)
		var multiple Point
		if carry == 0 {
			multiple = table[digit/2]
		} else {
			multiple = table[(1<<window-digit)/2]
			multiple.y.sub(&element{}, &multiple.y)
		}
		if w.busy[column] == lanes {
			w.freeLanes()
		}
		w.add(&w.sums[w.busy[column]][column], &multiple)
		w.busy[column]++
		column += window
	}
}

func (w *workspace) freeLanes() {
	w.flush()
	clear(w.busy[:])
}

// mergeLanes leaves each column's whole sum in lane 0.
func (w *workspace) mergeLanes() {
	for half := lanes / 2; half > 0; half /= 2 {
		for lane := range half {
			for column := range columns {
				w.add(&w.sums[lane][column], &w.sums[lane+half][column])
			}
		}
		w.flush()
	}
}

// combine returns the sum of 2^i·sums[i].
func combine(sums *[columns]Point) (*nistec.P256Point, error) {
	total := nistec.NewP256Point()
	var point nistec.P256Point
	for i := columns - 1; i >= 0; i-- {
		total.Double(total)
		if sums[i].isInfinity() {
			continue
		}
		if err := sums[i].Export(&point); err != nil {
			return nil, err
		}
		total.Add(total, &point)
	}
	return total, nil
}
