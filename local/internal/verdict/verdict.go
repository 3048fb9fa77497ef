// Package verdict is what the commands and a vehicle's socket say of a message,
// and how they sum up many.
package verdict

import (
	"encoding/hex"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Verdict is one message's.
type Verdict struct {
	Valid bool         `json:"valid"`
	Code  problem.Code `json:"code,omitempty"`
	Error string       `json:"error,omitempty"`
	// Signer is the digest of the certificate that the message names.
	Signer string `json:"signer,omitempty"`
	*Content

	// Where a command found the message.
	File  string    `json:"file,omitempty"`
	Place string    `json:"place,omitempty"`
	Time  time.Time `json:"time,omitzero"`
}

// Content is what a valid message says.
type Content struct {
	Payload   []byte           `json:"payload"`
	PSID      uint32           `json:"psid"`
	SSP       string           `json:"ssp,omitempty"`
	Generated time.Time        `json:"generated"`
	Location  *Location        `json:"location,omitempty"`
	Region    verify.Placement `json:"region"`
	ByDigest  bool             `json:"by_digest"`
	// Serial is absent for a signer of another PKI, whose Issuer is a digest.
	Serial string `json:"serial,omitempty"`
	Issuer string `json:"issuer"`
	Until  string `json:"until"`
	Stale  string `json:"stale,omitempty"`
}

// Location is in degrees.
type Location struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Of describes what a receiver has returned.
func Of(r *verify.Result, err error) Verdict {
	if err != nil {
		return Verdict{Code: problem.CodeOf(err), Error: err.Error()}
	}
	c := &Content{
		Payload: r.Payload, PSID: r.PSID, SSP: hex.EncodeToString(r.SSP), Generated: r.Generated, Region: r.Region, ByDigest: r.ByDigest,
		Until: wire.Stamp(r.Certificate.NotAfter.Unix()), Stale: r.Stale,
	}
	if p := r.Pseudonym; p != nil {
		c.Serial, c.Issuer = hex.EncodeToString(p.Serial[:]), p.PCA.Authority.ID
	} else if c.Issuer = r.Certificate.Issuer.String(); r.Certificate.SelfSigned {
		c.Issuer = "itself"
	}
	if r.Location != nil && r.Location.Known() {
		c.Location = new(Location)
		c.Location.Latitude, c.Location.Longitude = r.Location.Degrees()
	}
	return Verdict{Valid: true, Signer: r.Certificate.HashedID8().String(), Content: c}
}

var regionNotes = map[verify.Placement]string{
	verify.Outside:     "It was sent outside its pseudonym's region, so a receiver would refuse it.",
	verify.Unlocated:   "Its region was not checked, since its header has no location.",
	verify.InCountries: "Its region was not checked, since that is given by countries.",
}

func (v Verdict) String() string {
	if !v.Valid {
		return "The message is refused: " + v.Error
	}
	signer := fmt.Sprintf("pseudonym %s of %s", v.Serial, v.Issuer)
	if v.Serial == "" {
		signer = fmt.Sprintf("certificate %s from %s", v.Signer, v.Issuer)
	}
	text := fmt.Sprintf("The message is valid: %q\nSigned for PSID %d under %s, good until %s.", v.Payload, v.PSID, signer, v.Until)
	if v.Location != nil {
		text += fmt.Sprintf("\nSent at %.7f,%.7f.", v.Location.Latitude, v.Location.Longitude)
	}
	if note := regionNotes[v.Region]; note != "" {
		text += "\n" + note
	}
	if v.Serial == "" {
		text += "\nThe signer is of another PKI, so revocation was not checked."
	} else if v.Stale != "" {
		text += "\nThe check is stale, and may have missed a revocation: " + v.Stale
	}
	return text
}
