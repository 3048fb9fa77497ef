// Package disclosure is the hash chain of an authority's log of what it has
// told whom. An entry cannot be changed or taken out without changing the head.
package disclosure

import (
	"bytes"
	"fmt"
	"math/bits"

	"github.com/vpkiaas/vpki/shared/wire"
)

// Head is the end of a log. The zero value is the empty log.
type Head struct {
	Length uint64
	Hash   []byte
}

// Append chains an entry on to the head and returns it encoded.
func (h *Head) Append(entry *wire.Disclosure) ([]byte, error) {
	entry.Version, entry.Sequence, entry.Previous = wire.Version, h.Length+1, h.Hash
	encoded, err := wire.Encode(entry)
	if err != nil {
		return nil, err
	}
	h.advance(encoded)
	return encoded, nil
}

// Follow checks that an encoded entry is the next one, and moves on to it.
func (h *Head) Follow(encoded []byte) (*wire.Disclosure, error) {
	entry := new(wire.Disclosure)
	if err := wire.Decode(encoded, entry); err != nil {
		return nil, fmt.Errorf("entry %d of the disclosure log: %w", h.Length+1, err)
	}
	if entry.GetSequence() != h.Length+1 || !bytes.Equal(entry.GetPrevious(), h.Hash) {
		return nil, fmt.Errorf("the disclosure log is broken after entry %d", h.Length)
	}
	h.advance(encoded)
	return entry, nil
}

func (h *Head) advance(encoded []byte) {
	hash := wire.Hash("disclosure", encoded)
	h.Length, h.Hash = h.Length+1, hash[:]
}

// HeadMark names the row of Marks that holds the head.
const HeadMark = "disclosures"

// Position is an entry's key in Disclosures. Its bits are reversed so that
// appends spread over the table.
func Position(sequence uint64) int64 { return int64(bits.Reverse64(sequence) >> 1) }
