package transport

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Root fetches the root certificate that has a fingerprint, from a directory's URL.
// Earlier roots are listed there too, so a fingerprint outlasts a rotation.
func (c Client) Root(ctx context.Context, url string, want trust.Fingerprint) (*trust.Root, error) {
	// Nothing can check the server yet. It is told nothing, and of its answer only
	// the bytes with that hash are used.
	outer := c.Wrap
	c.Wrap = func(base http.RoundTripper) http.RoundTripper {
		if base.(*http.Transport).TLSClientConfig.InsecureSkipVerify = true; outer != nil {
			return outer(base)
		}
		return base
	}
	signed, err := c.Directory(ctx, url, nil)
	if err != nil {
		return nil, fmt.Errorf("fetching the directory: %w", err)
	}
	directory := new(wire.Directory)
	if err := signed.Unpack(directory); err != nil {
		return nil, err
	}
	for _, listed := range directory.GetRoots() {
		if sha256.Sum256(listed.GetCertificate()) == want {
			return trust.ParseRoot(listed.GetCertificate())
		}
	}
	return nil, problem.UntrustedDomain.Withf("no root at %s has the fingerprint %s: it is mistyped, or that is another domain", url, want)
}
