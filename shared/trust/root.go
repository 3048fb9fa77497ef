package trust

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Root is one generation of the root key, with both of its certificates.
type Root struct {
	Key         p256.PublicKey
	Certificate *x509.Certificate
	ITS         *ieee1609dot2.Certificate
	// Previous is the root that this one succeeded, or nil. It counts for
	// evidence from its own time, and never for a present directory.
	Previous *Root
}

// ParseRoot reads an X.509 root certificate, PEM or DER. In PEM its
// predecessors may follow, newest first, each behind the link that it signed.
func ParseRoot(b []byte) (*Root, error) {
	block, rest := pem.Decode(b)
	if block == nil {
		return parseRoot(b)
	}
	root, err := parseRoot(block.Bytes)
	// Whatever else a user has put in the file is neither refused nor trusted.
	for last := root; last != nil; last = last.Previous {
		var link *pem.Block
		link, rest = pem.Decode(rest)
		if block, rest = pem.Decode(rest); block == nil {
			break
		}
		if previous, err := parseRoot(block.Bytes); err == nil && checkLink(link.Bytes, previous, last) == nil {
			last.Previous = previous
		}
	}
	return root, err
}

func parseRoot(der []byte) (*Root, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("not an X.509 root certificate (such as root.pem): %w", err)
	}
	key, err := p256.Compress(certificate.PublicKey)
	if err != nil {
		return nil, fmt.Errorf("the root certificate's key: %w", err)
	}
	return &Root{Key: key, Certificate: certificate}, nil
}

// openRoots checks that each root was endorsed by the one before.
func openRoots(listed []*wire.Root) ([]*Root, error) {
	if len(listed) == 0 {
		return nil, errors.New("it lists no root")
	}
	var roots []*Root
	for i, l := range listed {
		root, err := parseRoot(l.GetCertificate())
		if err != nil {
			return nil, err
		}
		if root.ITS, err = parseITS(l.GetItsCertificate(), root.Key); err != nil {
			return nil, err
		}
		if i > 0 {
			if err := checkLink(l.GetLink(), roots[i-1], root); err != nil {
				return nil, fmt.Errorf("root %d: %w", i+1, err)
			}
			root.Previous = roots[i-1]
		}
		roots = append(roots, root)
	}
	return roots, nil
}

func checkLink(der []byte, previous, next *Root) error {
	link, err := parseRoot(der)
	if err != nil {
		return err
	}
	// A root signs its authorities' certificates too. Only a link has no limit
	// on its path length, so an LTCA cannot pass its certificate off as one.
	if link.Key != next.Key || !link.Certificate.IsCA || link.Certificate.MaxPathLen != -1 {
		return errors.New("its link certificate does not make it a root")
	}
	return link.Certificate.CheckSignatureFrom(previous.Certificate)
}

func parseITS(b []byte, want p256.PublicKey) (*ieee1609dot2.Certificate, error) {
	certificate, err := ieee1609dot2.ParseCertificate(b)
	if err != nil {
		return nil, err
	}
	if key, err := certificate.CompressedKey(); err != nil || key != want {
		return nil, errors.New("its X.509 and IEEE 1609.2 certificates have different keys")
	}
	return certificate, nil
}
