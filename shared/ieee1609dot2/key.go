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

type curve struct {
	name string
	size int // of a coordinate, in bytes
}

var (
	nistP256 = curve{"NIST P-256", 32}
	// curves is in the order of the tags of keys and signatures. The 384-bit
	// curves are extensions.
	curves = [...]curve{nistP256, {"brainpoolP256r1", 32}, {"brainpoolP384r1", 48}, {"NIST P-384", 48}}
	// An implicit certificate does not name its curve.
	issuersCurve = curve{"the issuer's curve", 32}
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
	// compressed is the SEC 1 form, or nil if y is unknown.
	compressed []byte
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
		p.compressed = append([]byte{byte(p.form)}, p.x...)
	case formUncompressed:
		p.compressed = append([]byte{formCompressedEven | y[len(y)-1]&1}, p.x...)
		d.canonicalPoint(start, p.compressed[0], p.x)
		// A signature covers one bit of y. The curve's equation fixes the others.
		if c == nistP256 {
			if _, err := parseUncompressed(p.x, y); err != nil {
				d.fail(field, errOffCurve.Error())
			}
		}
	}
	return p
}

// encryptionKey reads a PublicEncryptionKey.
func (d *decoder) encryptionKey() *curvePoint {
	var p curvePoint
	d.enumerated("encryptionKey.supportedSymmAlg", 1)
	d.onCurve("encryptionKey", 2, func(c curve) { p = d.key("encryptionKey", c) })
	return &p
}

var errOffCurve = errors.New("the key is not a point on NIST P-256")

func parseUncompressed(x, y []byte) (*ecdsa.PublicKey, error) {
	return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{formUncompressed}, x, y))
}

func compress(key *ecdsa.PublicKey) (*[33]byte, error) {
	if key == nil || key.Curve != elliptic.P256() {
		return nil, errors.New("the key must be on NIST P-256")
	}
	b, err := key.Bytes()
	if err != nil {
		return nil, errOffCurve
	}
	b[0] = formCompressedEven | b[64]&1
	return (*[33]byte)(b), nil
}

// A keyCache spares every use of a key but the first a square root.
type keyCache struct {
	once     sync.Once
	key      *ecdsa.PublicKey
	verifier *p256.Verifier
	err      error
}

// PublicKey returns the verification key, which must be a point on NIST P-256.
// The result is shared and must not be changed.
func (c *Certificate) PublicKey() (*ecdsa.PublicKey, error) {
	switch {
	case c.implicit:
		return nil, errors.New("implicit certificates are not supported: they hold no verification key")
	case c.key.curve != nistP256:
		return nil, fmt.Errorf("the key is on the unsupported curve %s", c.key.curve.name)
	case c.key.compressed == nil:
		return nil, fmt.Errorf("a key in the form %s is not a whole point", formNames[c.key.form])
	}
	c.cache.once.Do(func() {
		key := p256.PublicKey(c.key.compressed)
		if c.cache.verifier, c.cache.err = p256.NewVerifier(key); c.cache.err != nil {
			c.cache.err = errOffCurve
			return
		}
		c.cache.key, c.cache.err = key.ECDSA()
	})
	return c.cache.key, c.cache.err
}

// CompressedKey returns [Certificate.PublicKey] in the compressed form of SEC 1.
func (c *Certificate) CompressedKey() ([33]byte, error) {
	if _, err := c.PublicKey(); err != nil {
		return [33]byte{}, err
	}
	return [33]byte(c.key.compressed), nil
}
