package wire

import (
	"bytes"
	"encoding/base64"

	"github.com/vpkiaas/vpki/shared/problem"
)

// refusedRequest ties a refusal to all of one request. Its nonce would not do:
// anyone can put that on a request which deserves the refusal.
func refusedRequest(request *Signed, recipient string) []byte {
	digest := request.Digest(recipient)
	hash := Hash("refused request", digest[:], request.GetSignature())
	return hash[:]
}

// SignRefusal returns a copy of a refusal that the caller can hold the signer to.
func (s Signer) SignRefusal(refusal *problem.Error, request *Signed, now int64) (*problem.Error, error) {
	statement := &Refusal{Request: refusedRequest(request, s.Name), Code: string(refusal.Code), TakenUntil: refusal.TakenUntil}
	signed, err := s.SignFor(Anyone, statement, request.GetNonce(), now)
	if err != nil {
		return nil, err
	}
	encoded, err := Encode(signed)
	proven := *refusal
	proven.Signed = base64.StdEncoding.EncodeToString(encoded)
	return &proven, err
}

// OpenRefusal sets a refusal's SignedBy, ServerTime and TakenUntil if it has the
// recipient's statement about this request. The check is of that signature.
func OpenRefusal(refusal *problem.Error, request *Signed, recipient string, check func(*Signed) error) {
	signed, statement := new(Signed), new(Refusal)
	encoded, err := base64.StdEncoding.DecodeString(refusal.Signed)
	if err != nil || Decode(encoded, signed) != nil || signed.Unpack(statement) != nil ||
		statement.GetCode() != string(refusal.Code) || !bytes.Equal(statement.GetRequest(), refusedRequest(request, recipient)) || check(signed) != nil {
		refusal.Signed = ""
		return
	}
	refusal.SignedBy, refusal.ServerTime, refusal.TakenUntil = recipient, signed.GetTime(), statement.GetTakenUntil()
}
