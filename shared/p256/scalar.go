package p256

import (
	"crypto/elliptic"
	"encoding/binary"
	"math/big"
	"math/bits"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// scalar is an integer below n, the order of the group, in bigmod's
// little-endian limbs. Unlike a bigmod.Nat it is a plain value, so a batch of
// them is one allocation. The arithmetic is all bigmod's, and constant-time
// unless its name says otherwise.
type scalar [256 / bits.UintSize]uint

var (
	orderInt    = elliptic.P256().Params().N
	order       = must(bigmod.NewModulus(orderInt.Bytes()))
	orderMinus2 = new(big.Int).Sub(orderInt, big.NewInt(2)).Bytes()
)

// must is for calls that fail only on a length or constant fixed in this package.
func must[T any](value T, err error) T {
	if err != nil {
		panic("p256: " + err.Error())
	}
	return value
}

// reduce returns the big-endian integer b modulo n, as the sum of its top bit
// and the rest, both below n. bigmod's SetOverflowingBytes would not do for a
// secret: its time depends on the number of leading zeros.
func reduce(b [32]byte) scalar {
	top := [32]byte{b[0] & 0x80}
	b[0] &= 0x7f
	x := must(bigmod.NewNat().SetBytes(b[:], order))
	return scalar(x.Add(must(bigmod.NewNat().SetBytes(top[:], order)), order).Bits())
}

// parseNonZero returns the big-endian integer b if it is from 1 to n-1.
func parseNonZero(b [32]byte) (scalar, bool) {
	x, err := bigmod.NewNat().SetBytes(b[:], order)
	if err != nil || x.IsZero() == 1 {
		return scalar{}, false
	}
	return scalar(x.Bits()), true
}

// load sets x to a. The caller passes a new Nat, which so stays on its stack.
func (a scalar) load(x *bigmod.Nat) *bigmod.Nat {
	copy(x.ExpandFor(order).Bits(), a[:])
	return x
}

func (a scalar) bytes() (b [32]byte) {
	for i, limb := range a {
		if bits.UintSize == 64 {
			binary.BigEndian.PutUint64(b[24-8*i:], uint64(limb))
		} else {
			binary.BigEndian.PutUint32(b[28-4*i:], uint32(limb))
		}
	}
	return b
}

func (a scalar) isZero() bool {
	return a.load(bigmod.NewNat()).IsZero() == 1
}

func (a scalar) add(b scalar) scalar {
	return scalar(a.load(bigmod.NewNat()).Add(b.load(bigmod.NewNat()), order).Bits())
}

func (a scalar) mul(b scalar) scalar {
	return scalar(a.load(bigmod.NewNat()).Mul(b.load(bigmod.NewNat()), order).Bits())
}

// invertPortably returns 1/a by Fermat's little theorem.
func (a scalar) invertPortably() scalar {
	return scalar(bigmod.NewNat().Exp(a.load(bigmod.NewNat()), orderMinus2, order).Bits())
}

// invertVarTime returns 1/a for a public a other than zero.
func (a scalar) invertVarTime() scalar {
	b := a.bytes()
	x := new(big.Int).SetBytes(b[:])
	x.ModInverse(x, orderInt).FillBytes(b[:])
	return reduce(b)
}

// invertAll replaces each of values, none of them zero, by its inverse. It
// calls invert once and multiplies three times a value (Montgomery's trick).
func invertAll(values []scalar, invert func(scalar) scalar) {
	if len(values) == 0 {
		return
	}
	products := make([]scalar, len(values))
	products[0] = values[0]
	for i := 1; i < len(values); i++ {
		products[i] = products[i-1].mul(values[i])
	}
	inverse := invert(products[len(values)-1])
	for i := len(values) - 1; i > 0; i-- {
		values[i], inverse = inverse.mul(products[i-1]), inverse.mul(values[i])
	}
	values[0] = inverse
	clear(products)
}

// baseMult sets point to (k mod n)·G, in constant time.
func baseMult(point *nistec.P256Point, k [32]byte) *nistec.P256Point {
	return must(point.ScalarBaseMult(k[:]))
}
