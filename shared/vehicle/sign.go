package vehicle

import (
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle/internal/folder"
	"github.com/vpkiaas/vpki/shared/wire"
)

// MaxPayloadBytes leaves room in a message for its certificate.
const MaxPayloadBytes = wire.MaxMessageBytes - 1024

// Sign returns an IEEE 1609.2 message under the current pseudonym, or the error
// of Current. A psid of 0 means the pseudonym's first permission.
func (v *Vehicle) Sign(payload []byte, psid uint32) ([]byte, error) {
	if len(payload) > MaxPayloadBytes {
		return nil, problem.TooLarge.Withf("the payload has %d bytes; the limit is %d", len(payload), MaxPayloadBytes)
	}
	now := v.client.Now()
	p, err := v.at(now)
	if err != nil {
		return nil, err
	}
	if psid == 0 && len(p.Certificate.Permissions) > 0 {
		psid = p.Certificate.Permissions[0].PSID
	}
	if !p.Certificate.Permits(psid) {
		return nil, problem.NotPermitted.Withf("the domain's pseudonyms have no permission for PSID %d", psid)
	}
	return ieee1609dot2.SignMessage(payload, psid, now, p.Certificate, p.Key)
}

// SignBeside is Sign for a folder that another process has open, and that holds
// its keys itself. It changes nothing there.
func SignBeside(dir string, payload []byte, psid uint32) ([]byte, error) {
	v := newVehicle(transport.Client{}, nil)
	if err := v.load(folder.Reader{Dir: dir}); err != nil {
		return nil, err
	}
	return v.Sign(payload, psid)
}
