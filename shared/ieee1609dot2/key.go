package ieee1609dot2

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/vpkiaas/vpki/shared/p256"
)

// The alternatives of EccP256CurvePoint and EccP384CurvePoint. The compressed
// ones are numbered as their SEC 1 prefixes.
const (
	formXOnly = iota
	formFill
	formCompressedEven
	formCompressedOdd
	formUncompressed
	pointForms
)

type curvePoint struct {
	curve curve
	form  int // as encoded
	x     []byte
	// sec1 is a key in the form of SEC 1, compressed unless it came whole. It
	// is nil if y is unknown.
	sec1 []byte
}

func (p *curvePoint) compressed() []byte {
	if p.form != formUncompressed {
		return p.sec1
	}
	return append([]byte{formCompressedEven | p.sec1[len(p.sec1)-1]&1}, p.x...)
}

func (p *curvePoint) errPartial() error {
	return fmt.Errorf("a key in the form %s is not a whole point", formNames[p.form])
}

// onCurve reads the tag that names one of the first n curves, and then the value.
func (d *decoder) onCurve(field string, n int, read func(curve)) {
	c := curves[d.choice(field, n)]
	if c.size == nistP256.size {
		read(c)
	} else {
		d.open(field, func() { read(c) })
	}
}

func (d *decoder) curvePoint(field string, c curve) (p curvePoint, y []byte) {
	p = curvePoint{curve: c, form: d.choice(field, pointForms)}
	if p.form != formFill {
		p.x = d.take(field, c.size)
	}
	if p.form == formUncompressed {
		y = d.take(field, c.size)
	}
	return p, y
}

// canonicalPoint notes that the point read since start is hashed as form and x.
func (d *decoder) canonicalPoint(start int, form byte, x []byte) {
	d.edits = append(d.edits, edit{start, d.pos, append([]byte{choiceTag + form}, x...)})
}

// key reads a public key, whose canonical form is compressed.
func (d *decoder) key(field string, c curve) curvePoint {
	start := d.pos
	p, y := d.curvePoint(field, c)
	switch p.form {
	case formCompressedEven, formCompressedOdd:
		p.sec1 = append([]byte{byte(p.form)}, p.x...)
	case formUncompressed:
		p.sec1 = slices.Concat([]byte{formUncompressed}, p.x, y)
		d.canonicalPoint(start, formCompressedEven|y[len(y)-1]&1, p.x)
		// A signature covers one bit of y. The curve's equation fixes the others.
		if !p.fitsItsCurve() {
			d.fail(field, c.errOff().Error())
		}
	}
	return p
}

// fitsItsCurve checks an uncompressed key. A reconstruction value has to wait
// for [Certificate.Under], which knows its curve.
func (p *curvePoint) fitsItsCurve() bool {
	var err error
	switch p.curve {
	case issuersCurve:
	case nistP256:
		_, err = ecdsa.ParseUncompressedPublicKey(elliptic.P256(), p.sec1)
	default:
		_, err = p.curve.point(p.sec1)
	}
	return err == nil
}

// encryptionKey reads a PublicEncryptionKey.
func (d *decoder) encryptionKey() *curvePoint {
	var p curvePoint
	d.enumerated("encryptionKey.supportedSymmAlg", 1)
	d.onCurve("encryptionKey", 2, func(c curve) { p = d.key("encryptionKey", c) })
	return &p
}

func compress(key *ecdsa.PublicKey) (*[33]byte, error) {
	if key == nil || key.Curve != elliptic.P256() {
		return nil, errors.New("the key must be on NIST P-256")
	}
	b, err := key.Bytes()
	if err != nil {
		return nil, nistP256.errOff()
	}
	b[0] = formCompressedEven | b[64]&1
	return (*[33]byte)(b), nil
}

// A keyCache spares every use of a key but the first a square root.
type keyCache struct {
	once     sync.Once
	key      *ecdsa.PublicKey
	verifier *p256.Verifier // nil on other curves
	err      error
}

// signingKey is the key that checks what c signs. For an implicit certificate
// that has not been reconstructed, it is on issuersCurve and checks nothing.
func (c *Certificate) signingKey() *curvePoint {
	if c.reconstructed != nil {
		return c.reconstructed
	}
	return &c.key
}

// PublicKey returns the verification key, which must be a point on NIST P-256.
// An implicit certificate has one only as the result of [Certificate.Under].
// The result is shared and must not be changed.
func (c *Certificate) PublicKey() (*ecdsa.PublicKey, error) {
	if on := c.signingKey().curve; on != nistP256 && on != issuersCurve {
		return nil, fmt.Errorf("the key is on the unsupported curve %s", on.name)
	}
	return c.anyKey()
}

// anyKey is [Certificate.PublicKey] for every curve.
func (c *Certificate) anyKey() (*ecdsa.PublicKey, error) {
	key := c.signingKey()
	switch {
	case c.implicit && c.reconstructed == nil:
		return nil, errors.New("an implicit certificate has no verification key without its issuer's")
	case key.sec1 == nil:
		return nil, key.errPartial()
	}
	c.cache.once.Do(func() { c.cache.err = c.cache.fill(key) })
	return c.cache.key, c.cache.err
}

func (cache *keyCache) fill(p *curvePoint) (err error) {
	if p.curve != nistP256 {
		whole, err := p.curve.point(p.sec1)
		if err == nil {
			cache.key = whole.ecdsa()
		}
		return err
	}
	key := p256.PublicKey(p.compressed())
	if cache.verifier, err = p256.NewVerifier(key); err != nil {
		return nistP256.errOff()
	}
	cache.key, err = key.ECDSA()
	return err
}

// CompressedKey returns [Certificate.PublicKey] in the compressed form of SEC 1.
func (c *Certificate) CompressedKey() ([33]byte, error) {
	if _, err := c.PublicKey(); err != nil {
		return [33]byte{}, err
	}
	return [33]byte(c.signingKey().compressed()), nil
}
