package vehicle

import (
	"crypto"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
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
	for len(v.batches) > 0 && v.batches[0].Past(until) > 0 {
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
