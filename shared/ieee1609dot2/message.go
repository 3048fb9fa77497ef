package ieee1609dot2

import (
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
	// Location is the generationLocation, or nil.
	Location *Point
	// Requests are the certificates that the sender asks for (inlineP2pcdRequest).
	Requests []HashedID3

	externalHash         []byte
	elevation            uint16
	learningRequest      []byte
	missingCRACA         []byte
	missingSeries        uint16
	encryptionKey        *curvePoint
	hasSymmetricKey      bool
	requested            *Certificate
	extensions           []extension
	signerKind, signerAt int
	chain                []*Certificate // starts with Signer
	signature            signature
	toBeSigned           []byte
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
	m, begin := new(Message), d.pos
	d.content("content", signedData)
	hash := d.hashAlgorithm("hashId")
	start := d.pos
	d.payload(m)
	d.header(m)
	m.toBeSigned = d.canonical(start)
	d.signer(m)
	m.signature = d.signature(hash)
	m.Raw, m.signerAt = d.since(begin), m.signerAt-begin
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
		m.Location = new(d.location())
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
			m.Requests = list(d, "inlineP2pcdRequest", func() HashedID3 { return HashedID3(d.take("inlineP2pcdRequest", 3)) })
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
	m.signerAt = d.pos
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

// Chain returns the embedded certificates, the signer's first. It must not be changed.
func (m *Message) Chain() []*Certificate { return m.chain }

// ToBeSigned returns the canonical bytes that the sender signed, which must not
// be changed. They are the same however the signature and signer are encoded.
func (m *Message) ToBeSigned() []byte { return m.toBeSigned }
