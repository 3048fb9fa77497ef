package vartime

import (
	"bytes"
	"crypto/elliptic"
	"encoding/binary"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/nistec"
)

var prime = elliptic.P256().Params().P

// awkward returns integers whose limbs are mostly those that carry: all zeros,
// all ones, p's own and their neighbours. Random ones would almost never do so.
func awkward(source *rand.Rand) (b [32]byte) {
	limbs := []uint64{0, 1, p0, p0 - 1, p1, p1 - 1, p1 + 1, p3, p3 - 1, 1 << 63, source.Uint64(), source.Uint64()}
	for i := range 4 {
		binary.BigEndian.PutUint64(b[8*i:], limbs[source.IntN(len(limbs))])
	}
	return b
}

func limbsOf(x *big.Int) element {
	b, be := x.FillBytes(make([]byte, 32)), binary.BigEndian
	return element{be.Uint64(b[24:]), be.Uint64(b[16:]), be.Uint64(b[8:]), be.Uint64(b)}
}

func TestFieldMatchesMathBig(t *testing.T) {
	source := rand.New(rand.NewPCG(1, 1))
	draw := func() *big.Int {
		b := awkward(source)
		return new(big.Int).Mod(new(big.Int).SetBytes(b[:]), prime)
	}
	overRadix := new(big.Int).ModInverse(new(big.Int).Lsh(big.NewInt(1), 256), prime)
	for i := range 20000 {
		a, b, want := draw(), draw(), new(big.Int)
		x, y := limbsOf(a), limbsOf(b)
		var z element
		check := func(operation string, want *big.Int) {
			if z != limbsOf(want.Mod(want, prime)) {
				t.Fatalf("%s of %x and %x: got %x, want %x", operation, a, b, z, want)
			}
		}
		z.add(&x, &y)
		check("sum", want.Add(a, b))
		z.sub(&x, &y)
		check("difference", want.Sub(a, b))
		z.mul(&x, &y)
		check("product", want.Mul(a, b).Mul(want, overRadix))
		z.square(&x)
		check("square", want.Mul(a, a).Mul(want, overRadix))
		if i < 200 && a.Sign() != 0 {
			z.invert(&x)
			check("inverse", want.Mul(a, overRadix).Mul(want, overRadix).ModInverse(want, prime))
		}
	}
}

func TestDecompressionMatchesNistec(t *testing.T) {
	source := rand.New(rand.NewPCG(2, 2))
	xs := [][32]byte{{}, [32]byte(prime.Bytes())}
	for range 300 {
		xs = append(xs, awkward(source))
	}
	for _, x := range xs {
		for prefix := range byte(5) {
			encoded := append([]byte{prefix}, x[:]...)
			want, err := nistec.NewP256Point().SetBytes(encoded)
			var got Point
			if ok := got.SetCompressed([33]byte(encoded)); ok != (err == nil) {
				t.Fatalf("%x: got %t, but nistec says %v", encoded, ok, err)
			}
			if err == nil && !bytes.Equal(got.y.appendBytes(got.x.appendBytes([]byte{4})), want.Bytes()) {
				t.Fatalf("%x: got another point than nistec", encoded)
			}
		}
	}
}

func TestSumMatchesNistec(t *testing.T) {
	source := rand.New(rand.NewPCG(3, 3))
	scale := func(p *nistec.P256Point, k [32]byte) *nistec.P256Point {
		product, err := nistec.NewP256Point().ScalarMult(p, k[:])
		if err != nil {
			t.Fatal(err)
		}
		return product
	}
	g := nistec.NewP256Point().SetGenerator()
	minusG := nistec.NewP256Point().Negate(g)
	// Small multiples of one point make equal and opposite points meet in a column.
	related := []*nistec.P256Point{g, minusG, scale(g, [32]byte{31: 2}), scale(minusG, [32]byte{31: 3})}
	var unrelated []*nistec.P256Point
	for i := range byte(groupSize / 8) {
		unrelated = append(unrelated, scale(g, [32]byte{1: i + 1, 20: i * i, 31: 7}))
	}
	ones, fixed := [32]byte(bytes.Repeat([]byte{0xff}, 32)), awkward(source)
	for name, factor := range map[string]func() [32]byte{
		"zero":     func() [32]byte { return [32]byte{} },
		"all ones": func() [32]byte { return ones },
		"equal":    func() [32]byte { return fixed },
		"awkward":  func() [32]byte { return awkward(source) },
		"random": func() (b [32]byte) {
			for i := range b {
				b[i] = byte(source.Uint32())
			}
			return b
		},
	} {
		for _, points := range [][]*nistec.P256Point{
			nil, {g}, {g, g}, {g, minusG}, slices.Repeat(related, 10), slices.Repeat(unrelated, 9),
		} {
			terms, want := make([]Term, len(points)), nistec.NewP256Point()
			for i, point := range points {
				terms[i].Factor = factor()
				terms[i].Point.SetCompressed([33]byte(point.BytesCompressed()))
				want.Add(want, scale(point, terms[i].Factor))
			}
			if got, err := Sum(terms); err != nil || got.Equal(want) != 1 {
				t.Errorf("%s factors, %d points: wrong sum, error %v", name, len(points), err)
			}
		}
	}
}

func TestSumReportsAPointOffTheCurve(t *testing.T) {
	if _, err := Sum([]Term{{Point: Point{one, one}, Factor: [32]byte{31: 5}}}); err == nil {
		t.Error("got no error")
	}
}
