// Package smoke checks a running domain as a vehicle would, and names the
// likely cause of each failure.
package smoke

import (
	"context"
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/station"
	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Check is the outcome of one step.
type Check struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	// A check that failed has its error, the likely cause, and what to look at.
	Error  string `json:"error,omitempty"`
	Cause  Cause  `json:"cause,omitempty"`
	Advice string `json:"advice,omitempty"`
}

// Target is a domain, with an OEM's key to vouch for the test vehicle.
type Target struct {
	Client transport.Client
	URL    string
	Root   *trust.Root
	Keys   []crypto.Signer
}

type run struct {
	site   *site.Site
	checks []Check
}

func (r *run) check(name string, err error) (passed bool) {
	c := Check{Name: name, Passed: err == nil}
	if err != nil {
		c.Error, c.Cause = err.Error(), causeOf(err)
		c.Advice = advice[c.Cause]
	}
	r.checks = append(r.checks, c)
	return c.Passed
}

// Run makes every check that the earlier ones leave possible. It registers one
// vehicle, whose ID begins with SMOKE- and whose keys it throws away.
func Run(ctx context.Context, t Target) []Check {
	r := new(run)
	var err error
	if r.site, err = site.Open(ctx, t.Client, t.URL, t.Root, t.Keys); !r.check("the directory", err) {
		return r.checks
	}
	for _, a := range r.site.Domain.Authorities {
		if !a.Evicted {
			r.check(a.ID+" is healthy", Health(ctx, r.site.Client, a))
		}
	}
	for _, peer := range r.site.Domain.Directory.GetPeers() {
		_, err := r.site.At(ctx, peer.GetDomain())
		r.check("the directory of "+peer.GetDomain(), err)
	}
	dir, err := os.MkdirTemp("", "vpki-smoke-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = r.drive(ctx, dir)
	}
	if err != nil {
		r.check("a test vehicle enrols", err)
	} else if r.site.Domain.ServesStations() {
		r.station(ctx)
	}
	return r.checks
}

// Health fails unless an authority answers, can write to its stores and has this directory.
func Health(ctx context.Context, client transport.Client, a *trust.Authority) error {
	h, err := client.Health(ctx, a)
	skew := client.Now().Sub(wire.Time(h.GetTime())).Round(time.Second)
	switch serial := a.Domain.Directory.GetSerial(); {
	case err != nil:
		return err
	case h.GetAuthority() != a.ID:
		return fmt.Errorf("%w: %s answers as %q", DNS, a.URL, h.GetAuthority())
	case skew.Abs() > wire.MaxSkew/2:
		return fmt.Errorf("%w: this machine is %v ahead of the function", Clock, skew)
	case !h.GetSpanner():
		return fmt.Errorf("%w takes no commit from the function", Spanner)
	case !h.GetRedis():
		return fmt.Errorf("%w does not answer the function", Redis)
	case h.GetDirectorySerial() != serial:
		return fmt.Errorf("%w: it has serial %d, not %d", Directory, h.GetDirectorySerial(), serial)
	}
	return nil
}

// drive returns an error if there is no vehicle to go on with.
func (r *run) drive(ctx context.Context, dir string) error {
	if _, err := r.site.Signer(wire.Role_ROLE_OEM); err != nil {
		return err
	}
	car, err := vehicle.Create(dir, r.site.Client)
	if err != nil {
		return err
	}
	defer car.Close()
	id := "SMOKE-" + rand.Text()[:10]
	if err := r.site.Enrol(ctx, car, id, 1, nil); err != nil {
		return err
	}
	r.check("the test vehicle "+id+" enrols", nil)
	r.check("forged certificate headers are overwritten", r.forgeHeaders(ctx))
	for _, pca := range r.site.Domain.All(wire.Role_ROLE_PCA) {
		if _, err := car.Refill(ctx, vehicle.Refill{PCA: pca.Name}); !r.check("it refills at "+pca.ID, err) {
			return nil
		}
	}
	err = converse(ctx, car)
	if errors.Is(err, problem.Expired) { // A slot ended in between.
		err = converse(ctx, car)
	}
	r.check("its message verifies under fresh CRLs", err)
	return nil
}

// station goes the way of ETSI TS 102 941, by the URLs in the root's list.
func (r *run) station(ctx context.Context) {
	s, id := &station.Station{Site: r.site}, "SMOKE-"+rand.Text()[:10]
	ctl, _, err := s.Refresh(ctx)
	if !r.check("the stations' CTL and CRL", err) || !r.check("the test station "+id+" enrols", s.Join(ctx, id)) {
		return
	}
	newest := map[string]etsi102941.Entry{}
	for _, e := range ctl.Added {
		if e.Role == etsi102941.RoleAA {
			newest[e.URL] = e
		}
	}
	for _, url := range slices.Sorted(maps.Keys(newest)) {
		s.AA = newest[url]
		_, err := s.Authorize(ctx)
		r.check("it gets an AT at "+url, err)
	}
}

func converse(ctx context.Context, car *vehicle.Vehicle) error {
	if err := car.Update(ctx); err != nil {
		return err
	}
	message, err := car.Sign([]byte("smoke"), 0)
	if err != nil {
		return err
	}
	result, err := car.Verify(message)
	if err == nil && result.Stale != "" {
		err = errors.New(result.Stale)
	}
	return err
}

// forgeHeaders asks the plain frontend for a ticket, claiming a certificate
// that no handshake showed. The LTCA must see that there was none.
func (r *run) forgeHeaders(ctx context.Context) error {
	plain, client, claimed := *r.site.Domain.LTCA(), r.site.Client, []byte("smoke")
	plain.TicketURL = plain.URL
	client.Wrap = func(next http.RoundTripper) http.RoundTripper {
		if wrap := r.site.Client.Wrap; wrap != nil {
			next = wrap(next)
		}
		return forger{next, ":" + base64.StdEncoding.EncodeToString(claimed) + ":"}
	}
	oem, err := r.site.Signer(wire.Role_ROLE_OEM)
	if err != nil {
		return err
	}
	_, err = transport.Call(ctx, client, &plain, wire.RouteTicket, wire.Signer{Key: oem.Key, Certificate: claimed}, &wire.TicketRequest{Binding: make([]byte, len(wire.Digest{}))})
	switch problem.CodeOf(err) {
	case problem.CertificateMissing:
		return nil
	case problem.LTCInvalid, problem.CertificateMismatch:
		return fmt.Errorf("%w: the plain frontend passed on a client's own", Headers)
	}
	return err
}

type forger struct {
	next http.RoundTripper
	leaf string
}

func (f forger) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set(wire.HeaderCertPresent, "true")
	r.Header.Set(wire.HeaderCertVerified, "true")
	r.Header.Set(wire.HeaderCertLeaf, f.leaf)
	return f.next.RoundTrip(r)
}
