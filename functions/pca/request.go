package pca

import (
	"errors"
	"time"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const keyBytes = len(p256.PublicKey{})

// request is a well-formed request for a batch.
type request struct {
	*wire.BatchRequest
	ticket *ticket.Ticket
	holder p256.PublicKey
	count  int
	listed bool
	// end is where the last pseudonym ends.
	end int64
	// fingerprint covers all that is asked for. The seed salts it, so that it
	// cannot be matched against the keys of broadcast pseudonyms.
	fingerprint wire.Digest
}

// parseRequest makes every check that needs no signature and no store.
func parseRequest(body *wire.BatchRequest, d *trust.Domain, now time.Time) (*request, error) {
	t, err := ticket.Parse(body.GetTicket())
	if err != nil {
		return nil, err
	}
	if body.GetCount() > wire.MaxBatch {
		return nil, problem.BatchTooLarge.Withf("a batch has at most %d pseudonyms", wire.MaxBatch)
	}
	if t.Domain() != d.Name {
		return nil, problem.TicketForeign.Withf("the ticket is from domain %.64q; a foreign ticket is traded at %s first", t.Domain(), d.LTCA().ID)
	}
	if err := t.Unexpired(now); err != nil {
		return nil, err
	}
	kind := body.GetOpening().GetKind()
	r := &request{BatchRequest: body, ticket: t, count: int(body.GetCount()), listed: kind == wire.KeyKind_KEY_KIND_LISTED}
	r.end = t.GetStart() + int64(r.count)*d.Slot()
	keys, proofs := len(body.GetKeys()), len(body.GetProofs())
	switch {
	case !t.Contains(t.GetStart(), r.end):
		return nil, problem.BadInterval.Withf("the count must be from 1 to the ticket's %d slots", (t.GetEnd()-t.GetStart())/d.Slot())
	case len(body.GetSeed()) != pseudonym.SeedBytes:
		return nil, problem.Malformed.Withf("a seed has %d bytes", pseudonym.SeedBytes)
	case !r.listed && kind != wire.KeyKind_KEY_KIND_DERIVED:
		return nil, problem.TicketMisbound.Withf("the opening names no kind of keys, so the ticket is not for a PCA")
	case !r.listed && keys+proofs > 0:
		return nil, problem.Malformed.Withf("a request for derived keys lists none")
	case r.listed && (keys != r.count*keyBytes || proofs != r.count*len(p256.Proof{}) && proofs != r.count*len(p256.Signature{})):
		return nil, problem.Malformed.Withf("%d listed keys take 33 bytes each, and their proofs 64 or 65", r.count)
	}
	r.fingerprint = wire.Hash("batch request", t.Key[:], wire.Int(r.count), body.GetSeed(), body.GetKeys())
	return r, nil
}

func (r *request) kindName() string {
	if r.listed {
		return "listed"
	}
	return "derived"
}

// proof returns listed key i's proof; a plain one has no hint.
func (r *request) proof(i int) (proof p256.Proof) {
	size := len(r.GetProofs()) / r.count
	copy(proof[:], r.GetProofs()[i*size:(i+1)*size])
	return proof
}

// publicKeys returns the keys to certify: derived, or listed and proven.
func (r *request) publicKeys() ([]p256.PublicKey, error) {
	if !r.listed {
		return deriveKeys(r.holder, r.GetSeed(), r.count)
	}
	keys, digests, proofs := make([]p256.PublicKey, r.count), make([]wire.Digest, r.count), make([]p256.Proof, r.count)
	// The holder key is in the database, so as a pseudonym's it would link.
	seen := make(map[p256.PublicKey]bool, r.count+1)
	seen[r.holder] = true
	for i := range keys {
		keys[i] = p256.PublicKey(r.GetKeys()[i*keyBytes:])
		if seen[keys[i]] {
			return nil, problem.RepeatedKey.Withf("key %d is the holder key or is listed twice", i)
		}
		seen[keys[i]] = true
		digests[i], proofs[i] = pseudonym.ProofDigest(r.ticket.Key, i, &keys[i]), r.proof(i)
	}
	return keys, inChunks(r.count, func(from, to int) error {
		err := p256.VerifyProofs(keys[from:to], digests[from:to], proofs[from:to])
		bad, ok := errors.AsType[*p256.ProofError](err)
		switch {
		case !ok:
			return err
		case errors.Is(bad.Err, p256.ErrNotOnCurve):
			return problem.InvalidKey.Withf("key %d is not a compressed point of P-256", from+bad.Index)
		}
		return problem.BadProof.Withf("the proof of possession of key %d does not verify", from+bad.Index)
	})
}

func deriveKeys(holder p256.PublicKey, seed []byte, count int) ([]p256.PublicKey, error) {
	tweaks, keys := pseudonym.Tweaks(holder, seed, count), make([]p256.PublicKey, count)
	return keys, inChunks(count, func(from, to int) error {
		derived, err := p256.DerivePublic(holder, tweaks[from:to])
		copy(keys[from:], derived)
		return err
	})
}
