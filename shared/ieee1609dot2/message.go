package ieee1609dot2

import (
	"crypto"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// A Message is an Ieee1609Dot2Data that holds signed data.
type Message struct {
	// Raw is the encoding as it was read. Payload is nil if the message signs
	// only data that travels apart from it.
	Raw, Payload []byte
	PSID         uint32
	// Generated and Expires are in UTC, and zero if absent.
	Generated, Expires time.Time
	// Signer is the embedded certificate, or nil if the signer is given by
	// digest or as "self".
	Signer *Certificate
	// SignerDigest identifies the signer's certificate, embedded or not. It is
	// zero for "self".
	SignerDigest HashedID8

	externalHash    []byte
	location        *Point
	elevation       uint16
	learningRequest []byte
	missingCRACA    []byte
	missingSeries   uint16
	encryptionKey   *curvePoint
	hasSymmetricKey bool
	inlineRequests  [][]byte
	requested       *Certificate
	extensions      []extension
	signerKind      int
	chain           []*Certificate // starts with Signer
	signature       signature
	toBeSigned      []byte
}

// The alternatives of Ieee1609Dot2Content.
const (
	unsecuredData = iota
	signedData
)

var contentNames = [...]string{"unsecuredData", "signedData", "encryptedData", "signedCertificateRequest", "signedX509CertificateRequest"}

// The alternatives of SignerIdentifier.
const (
	signerDigest = iota
	signerCertificate
	signerSelf
	signerKinds
)

// The presence bits of SignedDataPayload.
const (
	hasData         = 0x40
	hasExternalHash = 0x20
)

// The presence bits of HeaderInfo.
const (
	hasGenerationTime = 0x40 >> iota
	hasExpiryTime
	hasLocation
	hasLearningRequest
	hasMissingCRL
	hasHeaderKey
)

const maxChain = 8

var headerExtensions = []string{"inlineP2pcdRequest", "requestedCertificate", "pduFunctionalType", "contributedExtensions"}

// ParseMessage decodes one signed message without verifying it. It refuses a
// message that is unsigned or encrypted, or whose payload is itself signed or
// encrypted. The result shares no memory with b.
func ParseMessage(b []byte) (*Message, error) { return parse("message", b, (*decoder).message) }

func (d *decoder) message() *Message {
	m := new(Message)
	d.content("content", signedData)
	hash := d.hashAlgorithm("hashId")
	start := d.pos
	d.payload(m)
	d.header(m)
	m.toBeSigned = d.canonical(start)
	d.signer(m)
	m.signature = d.signature(hash)
	m.Raw = d.since(0)
	return m
}

// content reads the start of an Ieee1609Dot2Data.
func (d *decoder) content(field string, want int) {
	d.version("protocolVersion")
	if kind := d.choice(field, len(contentNames)); kind != want {
		d.fail(field, fmt.Sprintf("%s, but only %s is supported here", contentNames[kind], contentNames[want]))
	}
}

func (d *decoder) payload(m *Message) {
	present := d.preamble("payload", 3)
	if present == 0 {
		d.fail("payload", "neither data nor a hash")
	}
	if present&hasData != 0 {
		d.content("payload", unsecuredData)
		m.Payload = d.octets("payload", 0, maxInput)
	}
	if present&hasExternalHash != 0 {
		const sha256HashedData = 0
		if d.choice("extDataHash", 2) == sha256HashedData {
			m.externalHash = d.take("extDataHash", 32)
		} else {
			d.open("extDataHash", func() { m.externalHash = d.take("extDataHash", 48) })
		}
	}
	if present&hasExtensions != 0 {
		m.extensions = d.extensions("payload", []string{"omitted"})
	}
}

func (d *decoder) header(m *Message) {
	present := d.preamble("headerInfo", 7)
	m.PSID = d.unsigned("psid")
	if present&hasGenerationTime != 0 {
		m.Generated = fromTime64(d.uint64("generationTime"))
	}
	if present&hasExpiryTime != 0 {
		m.Expires = fromTime64(d.uint64("expiryTime"))
	}
	if present&hasLocation != 0 {
		m.location = new(d.location())
		m.elevation = d.uint16("elevation")
	}
	if present&hasLearningRequest != 0 {
		m.learningRequest = d.take("p2pcdLearningRequest", 3)
	}
	if present&hasMissingCRL != 0 {
		extended := d.preamble("missingCrlIdentifier", 1)&hasExtensions != 0
		m.missingCRACA, m.missingSeries = d.take("cracaId", 3), d.uint16("crlSeries")
		if extended {
			m.extensions = append(m.extensions, d.extensions("missingCrlIdentifier", nil)...)
		}
	}
	if present&hasHeaderKey != 0 {
		const symmetric = 1
		if m.hasSymmetricKey = d.choice("encryptionKey", 2) == symmetric; m.hasSymmetricKey {
			d.choice("encryptionKey.symmetric", 1)
			d.take("encryptionKey.symmetric", 16)
		} else {
			m.encryptionKey = d.encryptionKey()
		}
	}
	if present&hasExtensions != 0 {
		inlineRequests := func() {
			m.inlineRequests = list(d, "inlineP2pcdRequest", func() []byte { return d.take("inlineP2pcdRequest", 3) })
		}
		requestedCertificate := func() {
			// Of a header, only the encryption key is canonicalised.
			edits := len(d.edits)
			m.requested = d.certificate()
			d.edits = d.edits[:edits]
		}
		m.extensions = append(m.extensions, d.extensions("headerInfo", headerExtensions, inlineRequests, requestedCertificate)...)
	}
}

func (d *decoder) signer(m *Message) {
	switch m.signerKind = d.choice("signer", signerKinds); m.signerKind {
	case signerDigest:
		m.SignerDigest = HashedID8(d.take("signer", 8))
	case signerCertificate:
		n := d.unsigned("signer")
		if n < 1 || n > maxChain {
			d.fail("signer", fmt.Sprintf("%d certificates, want 1 to %d", n, maxChain))
			return
		}
		for range n {
			m.chain = append(m.chain, d.certificate())
		}
		m.Signer, m.SignerDigest = m.chain[0], m.chain[0].id
	}
}

// SignMessage signs a payload with the certificate's key, which signer must
// hold, and embeds the certificate. The time is cut to whole microseconds.
func SignMessage(payload []byte, psid uint32, generated time.Time, certificate *Certificate, signer crypto.Signer) ([]byte, error) {
	if certificate == nil {
		return nil, errNoSigner
	}
	key, err := certificate.PublicKey()
	if err != nil {
		return nil, err
	}
	micros, err := toTime64(generated)
	if err != nil {
		return nil, fmt.Errorf("the generation time: %w", err)
	}
	const sha256, mostOverhead = 0, 128
	size := len(payload) + len(certificate.Raw) + mostOverhead
	if size > maxInput {
		return nil, fmt.Errorf("a payload of %d bytes takes the message over the limit of %d", len(payload), maxInput)
	}

	b := append(make([]byte, 0, size), protocolVersion, choiceTag+signedData, sha256)
	start := len(b)
	b = appendOctets(append(b, hasData, protocolVersion, choiceTag+unsecuredData), payload)
	b = appendUnsigned(append(b, hasGenerationTime), psid)
	b = binary.BigEndian.AppendUint64(b, micros)
	signature, err := sign(signer, key, digest(b[start:], &certificate.hash))
	if err != nil {
		return nil, err
	}
	b = appendUnsigned(append(b, choiceTag+signerCertificate), 1)
	return appendSignature(append(b, certificate.Raw...), signature), nil
}

var errNoSigner = errors.New("the signer's certificate is missing")

// CheckSignature checks that the message names the signer and bears its
// signature. Whether the signer is trusted, valid at the time and permitted the
// PSID is for the caller to check. A message from "self" names no certificate,
// so it is refused.
func (m *Message) CheckSignature(signer *Certificate) error {
	switch {
	case m.signerKind == signerSelf:
		return errors.New(`the message's signer is "self", not a certificate`)
	case signer == nil:
		return errNoSigner
	case m.SignerDigest != signer.id, m.Signer != nil && m.Signer.hash != signer.hash:
		return fmt.Errorf("the message's signer is %s, not %s", m.SignerDigest, signer.id)
	}
	// The signature covers the first certificate, and that the others by digest.
	for i := 1; i < len(m.chain); i++ {
		if m.chain[i-1].Issuer != m.chain[i].id {
			return fmt.Errorf("the embedded certificate %s is not the issuer of the one before it", m.chain[i].id)
		}
	}
	return m.signature.check(signer, digest(m.toBeSigned, &signer.hash))
}
