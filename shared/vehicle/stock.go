package vehicle

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
)

// Pseudonym is a certificate with its key.
type Pseudonym struct {
	Certificate *ieee1609dot2.Certificate
	Key         crypto.Signer
}

// Stock returns every unexpired pseudonym, in order.
func (v *Vehicle) Stock() (stock []*Pseudonym, err error) {
	now := v.client.Now()
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.eraseExpired(now); err != nil {
		return nil, err
	}
	for _, b := range v.batches {
		for i := b.Past(now.Unix()); i < len(b.GetKeys()); i++ {
			p, err := v.pseudonym(b, i)
			if err != nil {
				return nil, err
			}
			stock = append(stock, p)
		}
	}
	return stock, nil
}

func (v *Vehicle) pseudonym(b *folder.Batch, i int) (*Pseudonym, error) {
	certificate, err := ieee1609dot2.ParseCertificate(b.GetCertificates()[i])
	if err != nil {
		return nil, err
	}
	key, _, err := v.key(b.GetKeys()[i])
	return &Pseudonym{Certificate: certificate, Key: key}, err
}

// inUse is the present slot's pseudonym, ready to sign.
type inUse struct {
	Pseudonym
	signer crypto.Signer
	serial pseudonym.Serial
	// attached is when a message of each PSID last carried the certificate. It is under mu.
	attached map[uint32]time.Time
}

// use opens a pseudonym, unless it is the one in use. The caller holds mu.
func (v *Vehicle) use(b *folder.Batch, i int) (*inUse, error) {
	if v.inUse != nil && bytes.Equal(v.inUse.Certificate.Raw, b.GetCertificates()[i]) {
		return v.inUse, nil
	}
	p, err := v.pseudonym(b, i)
	if err != nil {
		return nil, err
	}
	u := &inUse{Pseudonym: *p, signer: p.Key, serial: pseudonym.SerialOf(p.Certificate), attached: map[uint32]time.Time{}}
	if key, inMemory := p.Key.(*ecdsa.PrivateKey); inMemory {
		if u.signer, err = p256.NewSigner(key); err != nil {
			return nil, err
		}
	}
	v.inUse = u
	return u, nil
}

// erase is eraseExpired after news of the time. Status reports a failure.
func (v *Vehicle) erase() {
	now := v.client.Now()
	v.mu.Lock()
	defer v.mu.Unlock()
	_ = v.eraseExpired(now)
}

// eraseExpired drops the keys of slots that are over by both the clock and the
// signed time, so that a stolen unit does not tell where it has been. The caller
// holds mu.
func (v *Vehicle) eraseExpired(now time.Time) error {
	until := earlier(now, v.time.now()).Unix()
	for v.folder != nil && len(v.batches) > 0 && v.batches[0].Past(until) > 0 {
		if err := v.eraseFirst(v.batches[0].Past(until), false); err != nil {
			return err
		}
	}
	return nil
}

// eraseBehind erases without a signed time, as the pseudonyms are used one after
// another: the first goes when the third follows the second. A clock that jumps
// erases nothing. The caller holds mu, and has picked this place in the stock.
func (v *Vehicle) eraseBehind(place int) error {
	first := v.batches[0]
	switch used := first.GetSecondUsed(); {
	case v.folder == nil:
	case place == 2 && used:
		return v.eraseFirst(1, true)
	case place < 2 && used != (place == 1):
		first.SecondUsed = !used
		return v.folder.Write(first.File(), first)
	}
	return nil
}

// eraseFirst drops n pseudonyms of the earliest batch.
func (v *Vehicle) eraseFirst(n int, secondUsed bool) error {
	b := v.batches[0]
	if err := v.destroy(b.Keys[:n]...); err != nil {
		return err
	}
	if v.inUse != nil && v.inUse.Certificate.NotBefore.Unix() < b.GetStart()+int64(n)*b.GetSlotSeconds() {
		v.inUse = nil
	}
	if n < len(b.GetKeys()) {
		b.Start, b.Keys, b.Certificates = b.GetStart()+int64(n)*b.GetSlotSeconds(), b.Keys[n:], b.Certificates[n:]
	} else {
		if err := v.folder.Remove(b.File()); err != nil {
			return err
		}
		if v.batches = v.batches[1:]; !secondUsed {
			return nil
		}
		b = v.batches[0]
	}
	b.SecondUsed = secondUsed
	return v.folder.Write(b.File(), b)
}

// holds reports whether the vehicle has the batch that ends at a time.
func (v *Vehicle) holds(end int64) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.ContainsFunc(v.batches, func(b *folder.Batch) bool { return b.End() == end })
}

func (v *Vehicle) store(b *folder.Batch) error {
	defer v.erase()
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.folder.Write(b.File(), b); err != nil {
		return err
	}
	v.batches = append(v.batches, b)
	return nil
}
