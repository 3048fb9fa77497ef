package pseudonym

import (
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Serial is how a CRL names a pseudonym.
type Serial [16]byte

// Cursor is a place in a batch's serial chain: the paper's SN^i with
// H^(i+1)(Rnd). It yields every later serial and no earlier one.
type Cursor struct {
	Serial Serial
	Link   wire.Digest
}

// First returns the cursor of a batch's first pseudonym. The chain depends on
// Rnd alone, so the PCA can revoke a batch without having kept its keys.
func First(rnd wire.Digest) Cursor {
	origin := wire.Hash("origin", rnd[:])
	return Cursor{Serial: Serial(origin[:]), Link: wire.Hash("link", rnd[:])}.Next()
}

// Next returns the cursor of the following pseudonym.
func (c Cursor) Next() Cursor {
	serial := wire.Hash("serial", c.Serial[:], c.Link[:])
	return Cursor{Serial: Serial(serial[:]), Link: wire.Hash("link", c.Link[:])}
}

// Skip returns the cursor n pseudonyms later.
func (c Cursor) Skip(n int) Cursor {
	for range n {
		c = c.Next()
	}
	return c
}

// Random opens the identifiable key of pseudonym i, counted from 0. It comes
// from Rnd and not from a link of the chain: a CRL publishes links, and with
// them an RA could tie live pseudonyms to the ticket of an expired one.
func Random(rnd wire.Digest, i int) wire.Digest {
	return wire.Hash("pseudonym random", rnd[:], wire.Int(i))
}

// IdentifiableKey commits a pseudonym's key and slot to its ticket.
func IdentifiableKey(ticketIK []byte, key *p256.PublicKey, start, end int64, random []byte) wire.Digest {
	return wire.Hash("pseudonym for ticket", ticketIK, key[:], wire.Int(start), wire.Int(end), random)
}
