package ieee1609dot2

import (
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/shared/p256"
)

// The PSIDs for which ETSI TS 103 097 has a profile of their own.
const (
	CAM  = 36
	DENM = 37
)

// A Header is what a message says beside its payload.
type Header struct {
	PSID uint32
	// Generated is cut to whole microseconds.
	Generated time.Time
	// Location, unless nil, is sent with an unknown elevation.
	Location *Point
	// Requests asks neighbours for their certificates (inlineP2pcdRequest).
	Requests []HashedID3
	// ByDigest names the certificate in place of embedding it.
	ByDigest bool
}

// SignMessage is [Sign] with the certificate embedded and no optional field.
func SignMessage(payload []byte, psid uint32, generated time.Time, certificate *Certificate, signer crypto.Signer) ([]byte, error) {
	return Sign(payload, Header{PSID: psid, Generated: generated}, certificate, signer)
}

// Sign signs a payload with the certificate's key, which signer must hold. The
// signature's rSig is a compressed point, so that receivers can check many at
// once. A [*p256.Signer] is the fastest signer.
func Sign(payload []byte, h Header, certificate *Certificate, signer crypto.Signer) ([]byte, error) {
	if certificate == nil {
		return nil, errNoSigner
	}
	key, err := certificate.PublicKey()
	if err != nil {
		return nil, err
	}
	if signer == nil || !key.Equal(signer.Public()) {
		return nil, errWrongSigner
	}
	const sha256, mostOverhead = 0, 128
	size := len(payload) + len(certificate.Raw) + len(h.Requests)*len(HashedID3{}) + mostOverhead
	if size > maxInput {
		return nil, fmt.Errorf("a payload of %d bytes takes the message over the limit of %d", len(payload), maxInput)
	}

	b := append(make([]byte, 0, size), protocolVersion, choiceTag+signedData, sha256)
	start := len(b)
	b = appendOctets(append(b, hasData, protocolVersion, choiceTag+unsecuredData), payload)
	if b, err = appendHeader(b, h); err != nil {
		return nil, err
	}
	proof, err := p256.Prove(signer, digest(b[start:], &certificate.hash))
	if err != nil {
		return nil, err
	}
	if h.ByDigest {
		b = append(append(b, choiceTag+signerDigest), certificate.id[:]...)
	} else {
		b = appendSigner(b, certificate)
	}
	return appendSignature(b, proof[64], (*[64]byte)(proof[:])), nil
}

func appendHeader(b []byte, h Header) ([]byte, error) {
	micros, err := toTime64(h.Generated)
	if err != nil {
		return nil, fmt.Errorf("the generation time: %w", err)
	}
	preamble := len(b)
	b = binary.BigEndian.AppendUint64(appendUnsigned(append(b, hasGenerationTime), h.PSID), micros)
	if h.Location != nil {
		if !h.Location.Known() {
			return nil, errors.New("the location is not a place on Earth")
		}
		b[preamble] |= hasLocation
		b = binary.BigEndian.AppendUint16(appendPoint(b, *h.Location), unknownElevation)
	}
	if len(h.Requests) > MaxEntries/2 {
		return nil, fmt.Errorf("a message asks for %d certificates at most", MaxEntries/2)
	}
	if len(h.Requests) > 0 {
		// The first of the four extensions of IEEE 1609.2-2022 is present. Bouncy
		// Castle verifies its own encoding of the header, which always counts four.
		const unusedBits, first = 4, 0x80
		b[preamble] |= hasExtensions
		b = appendOctets(b, []byte{unusedBits, first})
		b = appendOctets(b, appendList(nil, h.Requests, func(dst []byte, id HashedID3) []byte { return append(dst, id[:]...) }))
	}
	return b, nil
}

func appendSigner(b []byte, certificate *Certificate) []byte {
	return append(appendUnsigned(append(b, choiceTag+signerCertificate), 1), certificate.Raw...)
}

// Embed returns the message with the signer's certificate in place of its
// digest. The signature covers the certificate either way, so it still holds.
func (m *Message) Embed(signer *Certificate) ([]byte, error) {
	if err := m.checkSigner(signer); err != nil {
		return nil, err
	}
	if m.Signer != nil {
		return slices.Clone(m.Raw), nil
	}
	b := append(appendSigner(slices.Clone(m.Raw[:m.signerAt]), signer), m.Raw[m.signerAt+1+len(m.SignerDigest):]...)
	// Two parts that are within the parser's limits can exceed them together.
	if _, err := ParseMessage(b); err != nil {
		return nil, fmt.Errorf("embedding the certificate makes an invalid %w", err)
	}
	return b, nil
}
