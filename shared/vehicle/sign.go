package vehicle

import (
	"errors"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/wire"
)

// MaxPayloadBytes leaves room in a message for its certificate.
const MaxPayloadBytes = wire.MaxMessageBytes - 1024

// attachEvery is how often a message carries the certificate unasked.
const attachEvery = time.Second

// ErrNeedsLocation refuses a DENM under a strict pseudonym that has no location.
var ErrNeedsLocation = problem.NotPermitted.Withf("by ETSI TS 103 097, a DENM needs a location")

// Naming is how a message names its signer.
type Naming int

const (
	// AsNeeded has a DENM carry the certificate, as in ETSI TS 103 097. Any other
	// message does once a second for its PSID, at a change of pseudonym, when a
	// neighbour has asked for it, and when it asks for a neighbour's in turn.
	AsNeeded Naming = iota
	// ByCertificate always attaches the certificate.
	ByCertificate
	// ByDigest never does.
	ByDigest
)

// Sending is what a message says beside its payload.
type Sending struct {
	// PSID 0 means the pseudonym's first permission.
	PSID uint32
	// Location, unless nil, goes into the header. Under a strict pseudonym a DENM
	// needs one, and a CAM leaves it out.
	Location *ieee1609dot2.Point
	Signer   Naming
}

// Sign is Send with the certificate attached and no location.
func (v *Vehicle) Sign(payload []byte, psid uint32) ([]byte, error) {
	return v.Send(payload, Sending{PSID: psid, Signer: ByCertificate})
}

// Send returns an IEEE 1609.2 message under the current pseudonym, or the error
// of Current.
func (v *Vehicle) Send(payload []byte, s Sending) ([]byte, error) {
	if len(payload) > MaxPayloadBytes {
		return nil, problem.TooLarge.Withf("the payload has %d bytes; the limit is %d", len(payload), MaxPayloadBytes)
	}
	now := v.client.Now()
	u, err := v.at(now)
	if err != nil {
		return nil, err
	}
	h := ieee1609dot2.Header{PSID: s.PSID, Generated: now, Location: s.Location, ByDigest: s.Signer == ByDigest}
	if err := fit(&h, u.Certificate); err != nil {
		return nil, err
	}
	if last := v.lastSent.Swap(u.Certificate); last != nil && !last.Equal(u.Certificate) {
		v.receiver.Forget()
	}
	if s.Signer == AsNeeded && h.PSID != ieee1609dot2.DENM {
		// A neighbour can check a request only if it knows who asks.
		h.Requests = v.receiver.Wanted()
		h.ByDigest = len(h.Requests) == 0
	}
	if s.Signer != ByDigest {
		h.ByDigest = v.spare(u, h)
	}
	return ieee1609dot2.Sign(payload, h, u.Certificate, u.signer)
}

// fit holds a header to the certificate's permissions and profile.
func fit(h *ieee1609dot2.Header, c *ieee1609dot2.Certificate) error {
	if h.PSID == 0 && len(c.Permissions) > 0 {
		h.PSID = c.Permissions[0].PSID
	}
	switch strict := len(c.BinaryID) == 0; {
	case !c.Permits(h.PSID):
		return problem.NotPermitted.Withf("the domain's pseudonyms have no permission for PSID %d", h.PSID)
	case h.Location != nil && !h.Location.Known():
		return errors.New("the location is not a place on Earth")
	case strict && h.PSID == ieee1609dot2.CAM:
		h.Location = nil
	case strict && h.PSID == ieee1609dot2.DENM && h.Location == nil:
		return ErrNeedsLocation
	case strict && h.PSID == ieee1609dot2.DENM && h.ByDigest:
		return problem.NotPermitted.Withf("by ETSI TS 103 097, a DENM carries its certificate")
	}
	return nil
}

// spare reports whether a message that may go by digest can do so now. If not,
// it notes that the certificate has been attached.
func (v *Vehicle) spare(u *inUse, h ieee1609dot2.Header) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if last, sent := u.attached[h.PSID]; h.ByDigest && sent && h.Generated.Sub(last).Abs() < attachEvery {
		return true
	}
	u.attached[h.PSID] = h.Generated
	return false
}

// SignBeside is Sign for a folder that another process has open, and that holds
// its keys itself. It changes nothing there.
func SignBeside(dir string, payload []byte, psid uint32) ([]byte, error) {
	v, err := Follow(dir, transport.Client{})
	if err != nil {
		return nil, err
	}
	return v.Sign(payload, psid)
}
