package wire

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
)

// Anyone is the recipient of what is signed for everyone: tickets, vouchers,
// orders, lists, and replies, which SignReply ties to one request.
const Anyone = ""

// Signer is a key and the name under which it signs. A vehicle has no name,
// and gives a certificate when it signs under one.
type Signer struct {
	Key         crypto.Signer
	Name        string
	Generation  uint32
	Certificate []byte
}

// Sign signs a message for anyone.
func (s Signer) Sign(m proto.Message) (*Signed, error) {
	return s.SignFor(Anyone, m, nil, 0)
}

// SignFor signs a request or a reply.
func (s Signer) SignFor(recipient string, m proto.Message, nonce []byte, time int64) (*Signed, error) {
	payload, err := Encode(m)
	if err != nil {
		return nil, err
	}
	signed := &Signed{
		Type: TypeOf(m), Payload: payload, Nonce: nonce, Time: time,
		Signer: s.Name, Generation: s.Generation, Certificate: s.Certificate,
	}
	signature, err := p256.Sign(s.Key, signed.Digest(recipient))
	if err != nil {
		return nil, fmt.Errorf("signing a %s: %w", signed.Type, err)
	}
	signed.Signature = signature[:]
	return signed, nil
}

// Digest is what the envelope's signature covers.
func (x *Signed) Digest(recipient string) Digest {
	return Hash("signature", []byte(x.GetType()), []byte(recipient), []byte(x.GetSigner()),
		Int(x.GetGeneration()), x.GetNonce(), Int(x.GetTime()), x.GetCertificate(), x.GetPayload())
}

// SignedBy reports whether key signed the envelope for the recipient.
func (x *Signed) SignedBy(key p256.PublicKey, recipient string) bool {
	return p256.Verify(key, x.Digest(recipient), x.GetSignature())
}

// EntityTag names the envelope, in a media type, to HTTP's caches.
func (x *Signed) EntityTag(media string) string {
	hash := Hash("entity tag", []byte(media), x.GetPayload(), x.GetSignature())
	return fmt.Sprintf(`"%x"`, hash[:12])
}

// AfterQuery returns the query that asks for a document only if its entity tag is no longer
// this one. The parameter has the name of a piece's, and so is in every cache's key already.
func AfterQuery(entityTag string) string {
	return "after=" + strings.Trim(entityTag, `"`)
}

// Holds reports whether the payload claims to be of m's type.
func (x *Signed) Holds(m proto.Message) bool { return x.GetType() == TypeOf(m) }

// Unpack decodes the payload into m. It does not check the signature.
func (x *Signed) Unpack(m proto.Message) error {
	if !x.Holds(m) {
		return problem.Malformed.Withf("want a signed %s, got %.64q", TypeOf(m), x.GetType())
	}
	return Decode(x.GetPayload(), m)
}

// TypeOf returns a message's full name.
func TypeOf(m proto.Message) string { return string(m.ProtoReflect().Descriptor().FullName()) }

// Encode marshals a message, the same way every time.
func Encode(m proto.Message) ([]byte, error) {
	return proto.MarshalOptions{Deterministic: true}.Marshal(m)
}

// MaxDepth bounds the nesting of a message; ours go six deep at most.
const MaxDepth = 16

// Decode unmarshals a message and, if it has a version, refuses an unknown one.
func Decode(b []byte, m proto.Message) error {
	if err := (proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: MaxDepth}).Unmarshal(b, m); err != nil {
		return problem.Malformed.Withf("not a valid %s: it is truncated or of another format", TypeOf(m))
	}
	newest := uint32(Version)
	if _, ok := m.(*TicketRecord); ok {
		newest = LeanTicketVersion
	}
	if v, ok := m.(interface{ GetVersion() uint32 }); ok && (v.GetVersion() < Version || v.GetVersion() > newest) {
		return problem.UnknownVersion.Withf("%s has version %d; this release knows version %d", TypeOf(m), v.GetVersion(), newest)
	}
	return nil
}

// Truncated reports whether an encoded message stops in the middle of a field.
func Truncated(b []byte) bool {
	for len(b) > 0 {
		_, kind, _ := protowire.ConsumeTag(b)
		if kind == protowire.StartGroupType {
			return false // Groups nest without bound, and no message of ours has one.
		}
		_, _, n := protowire.ConsumeField(b)
		if n < 0 {
			return errors.Is(protowire.ParseError(n), io.ErrUnexpectedEOF)
		}
		b = b[n:]
	}
	return false
}

// ParseKey checks a message's public key; what says which one it is.
func ParseKey(b []byte, what string) (p256.PublicKey, error) {
	key, err := p256.ParsePublicKey(b)
	if err != nil || len(b) != len(key) {
		return key, problem.InvalidKey.Withf("%s is not a compressed point of P-256", what)
	}
	return key, nil
}
