// Package transport is the client side of the HTTP protocol. It signs requests,
// checks replies, solves puzzles and retries with backoff and jitter. No two
// calls share a connection or a TLS session, so TLS cannot link them.
package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Call sends a signed request to an authority and returns its checked reply.
func Call[Request, Reply proto.Message](ctx context.Context, c Client, to *trust.Authority, route wire.Route[Request, Reply], from wire.Signer, request Request) (Reply, error) {
	reply := wire.New[Reply]()
	signed, err := CallSigned(ctx, c, to, route, from, request)
	if err == nil {
		err = signed.Unpack(reply)
	}
	return reply, err
}

// CallSigned is Call for a caller that keeps the reply's envelope as evidence.
func CallSigned[Request, Reply proto.Message](ctx context.Context, c Client, to *trust.Authority, route wire.Route[Request, Reply], from wire.Signer, request Request) (*wire.Signed, error) {
	url, identity := to.URL, (*tls.Certificate)(nil)
	if route.Path == wire.RouteTicket.Path {
		url, identity = to.TicketURL, ltcIdentity(from, to)
	}
	var sent *wire.Signed
	reply := new(wire.Signed)
	err := c.exchange(ctx, to.Domain.RootCertificates(), identity, errand{url: url, path: route.Path, encode: func() (_ []byte, err error) {
		if sent, err = from.SignFor(to.ID, request, wire.Random(wire.NonceBytes), c.now().Unix()); err != nil {
			return nil, err
		}
		return wire.Encode(sent)
	}}, reply)
	if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Received {
		wire.OpenRefusal(refusal, sent, func(s *wire.Signed) error { return to.Signed(s, wire.Anyone) })
		if refusal.SignedBy != "" {
			c.heard(to, refusal.ServerTime)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", to.ID, err)
	}
	if err := to.Signed(reply, wire.Anyone); err != nil {
		// Whoever has an evicted key can cause that code, so it too is hearsay.
		if doubt, ok := errors.AsType[*problem.Error](err); ok {
			doubt.Received = true
		}
		return nil, fmt.Errorf("the reply of %s: %w", to.ID, err)
	}
	if !reply.Answers(sent) {
		return nil, problem.BadSignature.Withf("the reply of %s answers another request", to.ID)
	}
	c.heard(to, reply.GetTime())
	return reply, nil
}

func (c Client) heard(from *trust.Authority, unix int64) {
	if c.Heard != nil && unix > 0 {
		c.Heard(from, wire.Time(unix))
	}
}

// ltcIdentity is the LTC with its issuer, which the load balancer needs to
// reach the root.
func ltcIdentity(from wire.Signer, ltca *trust.Authority) *tls.Certificate {
	identity := &tls.Certificate{Certificate: [][]byte{from.Certificate}, PrivateKey: from.Key}
	if ltc, err := x509.ParseCertificate(from.Certificate); err == nil {
		if issuer := ltca.IssuerOf(ltc); issuer != nil {
			identity.Certificate = append(identity.Certificate, issuer.Certificate.Raw)
		}
	}
	return identity
}

// Directory fetches a directory, unchecked, from its URL or an authority's.
// It is a trust.Fetch.
func (c Client) Directory(ctx context.Context, url string, roots []*x509.Certificate) (*wire.Signed, error) {
	return c.DirectoryUnless(ctx, url, roots, nil)
}

// DirectoryUnless is Directory that returns one that is held, possibly nil, without
// a download if that is still the one served.
func (c Client) DirectoryUnless(ctx context.Context, url string, roots []*x509.Certificate, held *wire.Signed) (*wire.Signed, error) {
	base := strings.TrimSuffix(strings.TrimSuffix(url, "/"), wire.PathDirectory)
	e := errand{url: base, path: wire.PathDirectory}
	if held != nil {
		// With If-None-Match, every check would pass an expired cache and reach the authority.
		e.path += "?" + wire.AfterQuery(held.EntityTag(wire.Protobuf))
		e.conditional = true
	}
	signed := new(wire.Signed)
	err := c.exchange(ctx, roots, nil, e, signed)
	if errors.Is(err, errNotModified) {
		return held, nil
	}
	return signed, err
}

// Health asks an authority how it is. The answer is not signed.
func (c Client) Health(ctx context.Context, of *trust.Authority) (*wire.Health, error) {
	health := new(wire.Health)
	return health, c.exchange(ctx, of.Domain.RootCertificates(), nil, errand{url: of.URL, path: wire.PathHealth}, health)
}

// Domain fetches a directory and checks it against a root and the clock.
func (c Client) Domain(ctx context.Context, url string, root *trust.Root) (*trust.Domain, error) {
	signed, err := c.Directory(ctx, url, []*x509.Certificate{root.Certificate})
	if err != nil {
		return nil, fmt.Errorf("fetching the directory: %w", err)
	}
	d, err := trust.Open(signed, root.Key)
	if err != nil {
		return nil, err
	}
	return d, d.Fresh(c.now())
}

// PublishedCRL fetches, unchecked, the whole CRL of a PCA that is set to publish it.
func (c Client) PublishedCRL(ctx context.Context, pca *trust.Authority) (*wire.Signed, error) {
	signed := new(wire.Signed)
	return signed, c.exchange(ctx, pca.Domain.RootCertificates(), nil, errand{url: pca.URL, path: wire.PathCRL}, signed)
}

// Pieces returns what fetches the pieces of one update of a PCA's list, and what
// then closes their one connection. They show nothing of the caller.
func (c Client) Pieces(pca *trust.Authority) (fetch crl.Fetch, done func()) {
	client, done := c.HTTP(pca.Domain.RootCertificates(), nil)
	return func(ctx context.Context, r crl.Request) (*wire.Signed, error) {
		signed := new(wire.Signed)
		return signed, c.run(ctx, client, errand{url: pca.URL, path: wire.PathPieces + "?" + r.Query(), limit: crl.MaxPieceBytes}, signed)
	}, done
}
