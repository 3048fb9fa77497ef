package vehicle

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Update fetches what has changed in the directories, and what the vehicle lacks
// of the CRLs for the next DefaultAhead. It refuses whatever is forged, replayed or
// not what it asked for. Call it when Verify says that a list is stale.
func (v *Vehicle) Update(ctx context.Context) error { return v.UpdateFor(ctx, DefaultAhead) }

// UpdateFor is Update for a vehicle that will drive for so long without a network,
// crl.MaxAhead at most. A very large list is fetched for an hour ahead: see Status.
func (v *Vehicle) UpdateFor(ctx context.Context, ahead time.Duration) error {
	return v.update(ctx, ahead, true)
}

// update without directories still fetches them if the lists give a reason to.
func (v *Vehicle) update(ctx context.Context, ahead time.Duration, directories bool) error {
	v.online.Lock()
	defer v.online.Unlock()
	if err := v.mayChange(); err != nil {
		return err
	}
	defer v.erase()
	before := v.set
	var failure error
	if !directories {
		if failure = v.updateLists(ctx, before.PCAs(), ahead, true); failure == nil && !v.doubtsDirectories() {
			return nil
		}
	}
	// A directory that is refused holds up no list.
	untrusted := v.updateTrust(ctx)
	if directories || !sameDirectories(before.Directories(), v.set.Directories()) {
		failure = v.updateLists(ctx, v.set.PCAs(), ahead, true)
	}
	return errors.Join(untrusted, failure)
}

// doubtsDirectories reports one that has expired, or that a PCA knows a successor of.
func (v *Vehicle) doubtsDirectories() bool {
	return slices.ContainsFunc(v.set.PCAs(), func(pca *trust.Authority) bool {
		list := v.lists.Of(pca.ID)
		return pca.Domain.Fresh(v.client.Now()) != nil || list == nil || list.Directory == 0 || list.Directory > pca.Domain.Directory.GetSerial()
	})
}

// UpdateUnderPseudonym is the paper's fetch: it shows the present pseudonym to its
// PCA, and gets every trusted PCA's whole list. The PCA can tie it to an address.
func (v *Vehicle) UpdateUnderPseudonym(ctx context.Context) error {
	v.online.Lock()
	defer v.online.Unlock()
	if err := v.mayChange(); err != nil {
		return err
	}
	untrusted := v.updateTrust(ctx)
	defer v.erase()
	offered, err := v.askForLists(ctx)
	if err != nil {
		return errors.Join(untrusted, err)
	}
	for _, pca := range v.set.PCAs() {
		err = errors.Join(err, v.note(pca, v.takeWhole(pca, offered)))
	}
	unsaved := v.saveLists()
	return errors.Join(untrusted, err, unsaved)
}

// once is the client for what can do without an answer.
func (v *Vehicle) once() transport.Client {
	client := v.client
	client.Patience = transport.NoRetry
	return client
}

// updateLists fetches some PCAs' lists in pieces. One of an earlier release has none,
// and may give its whole list only under a pseudonym, if the vehicle is to show that.
func (v *Vehicle) updateLists(ctx context.Context, pcas []*trust.Authority, ahead time.Duration, underPseudonym bool) (failure error) {
	v.dropUnreadable()
	ask := sync.OnceValues(func() ([]*wire.Signed, error) { return v.askForLists(ctx) })
	for _, pca := range pcas {
		fetch, done := v.once().Pieces(pca)
		err := v.lists.Update(ctx, pca, v.set, v.client.Now(), ahead, fetch)
		if done(); err == nil {
			err = errors.Join(v.remember(pca), v.unmark(pca))
		} else if errors.Is(err, problem.NotFound) {
			var published *wire.Signed
			if published, err = v.once().PublishedCRL(ctx, pca); err == nil {
				err = v.takeWhole(pca, []*wire.Signed{published})
			} else if underPseudonym && !slices.Contains(v.state.GetWithPieces(), pca.ID) {
				if offered, unanswered := ask(); unanswered == nil {
					err = v.takeWhole(pca, offered)
				}
			}
		}
		failure = errors.Join(failure, v.note(pca, err))
	}
	return errors.Join(failure, v.saveLists())
}

// mayShowPseudonym reports a trusted PCA that has never given the vehicle pieces.
func (v *Vehicle) mayShowPseudonym() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.ContainsFunc(v.set.PCAs(), func(pca *trust.Authority) bool { return !slices.Contains(v.state.GetWithPieces(), pca.ID) })
}

// remember keeps a PCA from passing for one of an earlier release later on.
func (v *Vehicle) remember(pca *trust.Authority) error {
	if slices.Contains(v.state.GetWithPieces(), pca.ID) {
		return nil
	}
	return v.change(func(s *folder.State) { s.WithPieces = append(s.WithPieces, pca.ID) })
}

func (v *Vehicle) takeWhole(pca *trust.Authority, offered []*wire.Signed) error {
	i := slices.IndexFunc(offered, func(signed *wire.Signed) bool { return signed.GetSigner() == pca.ID })
	if i < 0 {
		return problem.ListStale.Withf("it was not among the lists that came")
	}
	now := v.client.Now()
	if v.lists.Of(pca.ID).DatedAhead(now) {
		// The list gives way only to one that agrees with the vehicle's clock.
		var trial crl.Shelf
		if err := trial.Add(offered[i], v.set, now); err != nil {
			return err
		}
		if !trial.Of(pca.ID).Stale(now) {
			v.lists.Drop(pca.ID)
		}
	}
	return v.lists.Add(offered[i], v.set, now)
}

// note takes the time that a PCA's list has signed, and names the PCA in a failure.
func (v *Vehicle) note(pca *trust.Authority, failure error) error {
	if list := v.lists.Of(pca.ID); list != nil && (failure == nil || errors.Is(failure, problem.ListStale)) {
		v.advance(signedTime{earlier(wire.Time(list.ThisUpdate), v.client.Now()), time.Now()})
	}
	if failure != nil {
		return fmt.Errorf("the CRL of %s: %w", pca.ID, failure)
	}
	return nil
}

// askForLists gets the whole lists under the present slot's pseudonym. A PCA gives
// none to a revoked one, so that refusal is how the vehicle learns of it.
func (v *Vehicle) askForLists(ctx context.Context) ([]*wire.Signed, error) {
	now := v.client.Now()
	v.mu.Lock()
	b, i, _ := v.find(now)
	var p *Pseudonym
	if b != nil {
		p, _ = v.pseudonym(b, i) // Signing reports a damaged one.
	}
	v.mu.Unlock()
	pca, signer, err := v.under(p)
	if err != nil {
		return nil, err
	}
	reply, err := transport.Call(ctx, v.once(), pca, wire.RouteCRLs, signer, new(wire.CRLRequest))
	revoked := errors.Is(err, problem.Revoked) && problem.SignedBy(err, pca.ID)
	v.mu.Lock()
	defer v.mu.Unlock()
	if (err == nil || revoked) && revoked != b.GetRevoked() && slices.Contains(v.batches, b) {
		b.Revoked = revoked
		err = errors.Join(err, v.folder.Write(b.File(), b))
	}
	return reply.GetCrls(), err
}

// unmark leaves it to a PCA's fresh list whether its batches are revoked.
func (v *Vehicle) unmark(pca *trust.Authority) (err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, b := range v.batches {
		if !b.GetRevoked() {
			continue
		}
		if issuer := v.issuer(b); issuer != nil && issuer.Authority.ID == pca.ID {
			b.Revoked = false
			err = errors.Join(err, v.folder.Write(b.File(), b))
		}
	}
	return err
}
