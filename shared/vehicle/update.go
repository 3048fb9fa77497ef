package vehicle

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Update fetches the directories and the CRLs, and refuses any that is forged
// or older than the one held. Call it when Verify says that a list is stale.
func (v *Vehicle) Update(ctx context.Context) error {
	v.online.Lock()
	defer v.online.Unlock()
	if err := v.updateTrust(ctx); err != nil {
		return err
	}
	defer v.erase()
	return v.updateLists(ctx, true)
}

// once is the client for what can do without an answer.
func (v *Vehicle) once() transport.Client {
	client := v.client
	client.Patience = transport.NoRetry
	return client
}

// prepare is updateTrust for a vehicle that has work to do. While a deployment
// is under way, an older directory is no reason to stop.
func (v *Vehicle) prepare(ctx context.Context) error {
	err := v.updateTrust(ctx)
	if errors.Is(err, problem.RolledBack) {
		return v.set.Home.Fresh(v.client.Now())
	}
	return err
}

// updateTrust keeps an unexpired directory when no other can be fetched.
func (v *Vehicle) updateTrust(ctx context.Context) error {
	if v.folder == nil {
		return errFollows
	}
	if v.state.GetLtc() == nil {
		return ErrNotEnrolled
	}
	home, client := v.set.Home, v.once()
	expired := home.Fresh(client.Now())
	if expired != nil {
		client = v.client
	}
	signed, err := client.Directory(ctx, home.LTCA().URL, home.RootCertificates())
	if err != nil {
		if expired != nil {
			return errors.Join(expired, err)
		}
		return nil
	}
	if home, err = home.Successor(signed); err != nil {
		return err
	}
	if err := home.Fresh(client.Now()); err != nil {
		return err
	}
	return v.adopt(ctx, home)
}

// adopt saves a home directory with those of all its peers. Fetching them all
// tells none of them where the vehicle is going.
func (v *Vehicle) adopt(ctx context.Context, home *trust.Domain) error {
	known := v.state.GetDirectories()
	set := trust.NewCache(trust.OpenSet(home, known[min(1, len(known)):]), v.once().Directory, v.client.Now, 0).All(ctx)
	if held := set.Directories(); len(set.Domains()) < len(held) {
		// One that has expired, if only by a fast clock, stays as it would after a restart.
		set = trust.OpenSet(home, held[1:])
	}
	if err := v.change(func(s *folder.State) { s.Directories = set.Directories() }); err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.set = set
	return nil
}

// updateLists asks the PCA of the current pseudonym, if it may use that, and
// then each PCA whose list did not come for a published one.
func (v *Vehicle) updateLists(ctx context.Context, underPseudonym bool) error {
	var offered []*wire.Signed
	var errs []error
	if underPseudonym {
		var err error
		offered, err = v.askForLists(ctx)
		errs = append(errs, err)
	}
	for _, pca := range v.set.PCAs() {
		var signed *wire.Signed
		var err error
		for _, s := range offered {
			if s.GetSigner() == pca.ID {
				signed = s
			}
		}
		if signed == nil {
			signed, err = v.once().PublishedCRL(ctx, pca)
		}
		if err == nil {
			err = v.lists.Add(signed, v.set, v.client.Now())
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("the CRL of %s: %w", pca.ID, err))
			continue
		}
		v.advance(signedTime{earlier(wire.Time(v.lists.Of(pca.ID).ThisUpdate), v.client.Now()), time.Now()})
	}
	return errors.Join(append(errs, v.folder.Write(folder.ListsFile, &folder.Lists{Version: wire.Version, Crls: v.lists.Signed()}))...)
}

// askForLists gets what lists it can under the present slot's pseudonym. A PCA
// gives none to a revoked one, so that refusal is how the vehicle learns of it.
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
		return nil, nil
	}
	reply, err := transport.Call(ctx, v.once(), pca, wire.RouteCRLs, signer, new(wire.CRLRequest))
	revoked := errors.Is(err, problem.Revoked) && problem.SignedBy(err, pca.ID)
	v.mu.Lock()
	defer v.mu.Unlock()
	if (err == nil || revoked) && revoked != b.GetRevoked() && slices.Contains(v.batches, b) {
		b.Revoked = revoked
		return reply.GetCrls(), v.folder.Write(b.File(), b)
	}
	return reply.GetCrls(), nil
}

// anonymous returns the current pseudonym as a signer, and its PCA.
func (v *Vehicle) anonymous() (*trust.Authority, wire.Signer, error) {
	p, err := v.Current()
	if err != nil {
		return nil, wire.Signer{}, err
	}
	return v.under(p)
}

func (v *Vehicle) under(p *Pseudonym) (*trust.Authority, wire.Signer, error) {
	if p == nil {
		return nil, wire.Signer{}, ErrNoPseudonym
	}
	issuer, err := v.Trust().Issuer(p.Certificate.Issuer)
	if err != nil {
		return nil, wire.Signer{}, err
	}
	return issuer.Authority, wire.Signer{Key: p.Key, Certificate: p.Certificate.Raw}, nil
}

// Report sends a suspicious message to the RA of the current pseudonym's
// domain, under that pseudonym, and returns the verdict on its issuance. For a
// message that names its signer by digest, it adds the certificate that it has heard.
func (v *Vehicle) Report(ctx context.Context, message []byte, note string) (*wire.Verdict, error) {
	message, err := v.receiver.Complete(message)
	if err != nil {
		return nil, err
	}
	if len(message) > wire.MaxMessageBytes {
		return nil, problem.TooLarge.Withf("a message has at most %d bytes", wire.MaxMessageBytes)
	}
	pca, signer, err := v.anonymous()
	if err != nil {
		return nil, err
	}
	return transport.Call(ctx, v.client, pca.Domain.RA(), wire.RouteReport, signer, &wire.ReportRequest{Message: message, Note: note, Random: wire.Random(wire.NonceBytes)})
}

// Query asks the current pseudonym's PCA for the status of another pseudonym.
func (v *Vehicle) Query(ctx context.Context, certificate []byte) (wire.Status, error) {
	pca, signer, err := v.anonymous()
	if err != nil {
		return wire.Status_STATUS_UNSPECIFIED, err
	}
	reply, err := transport.Call(ctx, v.client, pca, wire.RouteStatus, signer, &wire.StatusRequest{Pseudonym: certificate})
	return reply.GetStatus(), err
}
