package ltca

import (
	"context"
	"crypto/x509"
	"encoding/base64"

	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// authenticate checks that one LTC of ours both opened the TLS connection and
// signed the request. The headers alone prove nothing: the network behind the
// load balancer could set them.
func (l *ltca) authenticate(ctx context.Context, call *edge.Call) (ltc *x509.Certificate, key p256.PublicKey, err error) {
	der := call.Signed.GetCertificate()
	if call.Header.Get(wire.HeaderCertPresent) != "true" || call.Header.Get(wire.HeaderCertVerified) != "true" {
		return nil, key, problem.CertificateMissing.Withf("tickets are issued over mutual TLS, at %s", l.Self.TicketURL)
	}
	if call.Header.Get(wire.HeaderCertLeaf) != ":"+base64.StdEncoding.EncodeToString(der)+":" {
		return nil, key, problem.CertificateMismatch.Withf("the TLS client certificate is not the LTC in the request")
	}
	if ltc, err = x509.ParseCertificate(der); err != nil {
		return nil, key, problem.LTCInvalid.Withf("the LTC is not an X.509 certificate")
	}
	if call.Now.After(ltc.NotAfter) {
		return nil, key, problem.LTCInvalid.Withf("the LTC ended at %s: renew it", wire.Stamp(ltc.NotAfter.Unix()))
	}

	defer l.Metrics.Stage(ctx, "authenticate")()
	issuer := l.Self.IssuerOf(ltc)
	if key, err = p256.Compress(ltc.PublicKey); err != nil || issuer == nil || issuer.Evicted || ltc.CheckSignatureFrom(issuer.Certificate) != nil {
		return nil, key, problem.LTCInvalid.Withf("the LTC is not from a key of %s that is in good standing", l.Self.ID)
	}
	if !call.Signed.SignedBy(key, l.Self.ID) {
		return nil, key, problem.BadSignature.Withf("the request is not signed by the LTC's key")
	}
	return ltc, key, nil
}
