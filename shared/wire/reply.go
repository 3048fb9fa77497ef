package wire

import (
	"bytes"
	"encoding/base64"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/problem"
)

// answered ties a reply or a refusal to all of one request. The nonce would not
// do: anyone can put that on a request of their own.
func answered(request *Signed, recipient string) []byte {
	digest := request.Digest(recipient)
	hash := Hash("answered request", digest[:], request.GetSignature())
	return hash[:]
}

// SignReply signs an authority's answer to a request.
func (s Signer) SignReply(m proto.Message, request *Signed, now int64) (*Signed, error) {
	s.Certificate = answered(request, s.Name)
	return s.SignFor(Anyone, m, request.GetNonce(), now)
}

// Answers reports whether a reply is to this request. It checks no signature. An
// authority that dates no reply ties each to the nonce alone.
func (x *Signed) Answers(request *Signed) bool {
	return bytes.Equal(x.GetNonce(), request.GetNonce()) && (x.GetTime() == 0 || bytes.Equal(x.GetCertificate(), answered(request, x.GetSigner())))
}

// SignRefusal returns a copy of a refusal that the caller can hold the signer to.
func (s Signer) SignRefusal(refusal *problem.Error, request *Signed, now int64) (*problem.Error, error) {
	signed, err := s.SignReply(&Refusal{Code: string(refusal.Code), TakenUntil: refusal.TakenUntil}, request, now)
	if err != nil {
		return nil, err
	}
	encoded, err := Encode(signed)
	proven := *refusal
	proven.Signed = base64.StdEncoding.EncodeToString(encoded)
	return &proven, err
}

// OpenRefusal sets a refusal's SignedBy, ServerTime and TakenUntil if it has a
// statement about this request, whose signer and signature pass the check.
func OpenRefusal(refusal *problem.Error, request *Signed, check func(*Signed) error) {
	signed, statement := new(Signed), new(Refusal)
	encoded, err := base64.StdEncoding.DecodeString(refusal.Signed)
	if err != nil || Decode(encoded, signed) != nil || signed.Unpack(statement) != nil ||
		statement.GetCode() != string(refusal.Code) || !signed.Answers(request) || check(signed) != nil {
		refusal.Signed = ""
		return
	}
	refusal.SignedBy, refusal.ServerTime, refusal.TakenUntil = signed.GetSigner(), signed.GetTime(), statement.GetTakenUntil()
}
