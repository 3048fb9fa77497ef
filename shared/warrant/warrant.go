// Package warrant is a quorum of operators' leave to resolve or revoke. The
// LTCA checks a warrant itself, so an RA alone can do neither.
package warrant

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// MaxLifetime bounds how far from now a warrant may expire.
	MaxLifetime = 7 * 24 * time.Hour
	// MaxSignatures bounds the operators on one warrant.
	MaxSignatures = 32
	// SaltBytes is the length of the salt that hides a reason and a vehicle ID.
	SaltBytes = 32
)

// ForTicket drafts a warrant to resolve or revoke one ticket.
func ForTicket(action wire.Action, name *wire.TicketName, reason string, expires time.Time) (*wire.WarrantFile, error) {
	w := &wire.Warrant{Domain: name.GetDomain(), Action: action, TicketKey: name.GetKey()}
	return draft(w, &wire.WarrantFile{Reason: reason, Salt: wire.Random(SaltBytes)}, expires)
}

// ForVehicle drafts a warrant to revoke a vehicle by its normal ID. The
// reference is the LTCA's answer for that ID and salt.
func ForVehicle(domain, id string, salt, reference []byte, reason string, expires time.Time) (*wire.WarrantFile, error) {
	w := &wire.Warrant{Domain: domain, Action: wire.Action_ACTION_REVOKE, VehicleHash: VehicleHash(salt, id), VehicleReference: reference}
	return draft(w, &wire.WarrantFile{Reason: reason, Salt: salt, VehicleId: id}, expires)
}

func draft(w *wire.Warrant, file *wire.WarrantFile, expires time.Time) (*wire.WarrantFile, error) {
	if reason := file.GetReason(); strings.TrimSpace(reason) == "" || len(reason) > wire.MaxNoteBytes || !utf8.ValidString(reason) {
		return nil, problem.Malformed.Withf("a warrant needs a reason: UTF-8 text of at most %d bytes", wire.MaxNoteBytes)
	}
	w.Version, w.ReasonHash, w.Expires = wire.Version, reasonHash(file), expires.Unix()
	payload, err := wire.Encode(w)
	file.Warrant = &wire.SignedWarrant{Payload: payload}
	return file, err
}

func reasonHash(file *wire.WarrantFile) []byte {
	h := wire.Hash("reason", file.GetSalt(), []byte(file.GetReason()))
	return h[:]
}

// VehicleHash commits to a vehicle's ID without revealing it.
func VehicleHash(salt []byte, id string) []byte {
	h := wire.Hash("warrant for vehicle", salt, []byte(id))
	return h[:]
}

// Read returns a file's warrant, having checked that the reason and vehicle
// ID that the file shows are the ones that a signature would cover.
func Read(file *wire.WarrantFile) (*wire.Warrant, error) {
	w, err := Terms(file.GetWarrant())
	if err != nil {
		return nil, err
	}
	var vehicle []byte
	if file.GetVehicleId() != "" {
		vehicle = VehicleHash(file.GetSalt(), file.GetVehicleId())
	}
	if !bytes.Equal(w.GetReasonHash(), reasonHash(file)) || !bytes.Equal(w.GetVehicleHash(), vehicle) {
		return nil, problem.WarrantAltered.Withf("the file's reason or vehicle ID is not the one in its warrant")
	}
	return w, nil
}

// Sign adds an operator's signature to a file, in place of an earlier one of theirs.
func Sign(file *wire.WarrantFile, operator wire.Signer) error {
	w, err := Read(file)
	if err != nil {
		return err
	}
	signature, err := operator.Sign(w)
	if err != nil {
		return err
	}
	signed := file.GetWarrant()
	if !bytes.Equal(signature.GetPayload(), signed.GetPayload()) {
		return problem.WarrantAltered.Withf("the warrant has terms that this release cannot show")
	}
	others := slices.DeleteFunc(signed.GetSignatures(), func(s *wire.Signed) bool { return s.GetSigner() == operator.Name })
	signed.Signatures = append(others, signature)
	return nil
}

// Key identifies a warrant by its terms, whoever has signed it.
func Key(signed *wire.SignedWarrant) []byte {
	key := wire.Hash("warrant key", signed.GetPayload())
	return key[:]
}

// Terms decodes a warrant without checking its signatures.
func Terms(signed *wire.SignedWarrant) (*wire.Warrant, error) {
	if len(signed.GetPayload()) == 0 {
		return nil, problem.WarrantMissing.Withf("this takes a warrant")
	}
	w := new(wire.Warrant)
	if err := wire.Decode(signed.GetPayload(), w); err != nil {
		return nil, err
	}
	if (len(w.GetTicketKey()) == len(wire.Digest{})) == (len(w.GetVehicleHash()) > 0) {
		return nil, problem.WarrantMismatch.Withf("a warrant names either one ticket or one vehicle")
	}
	return w, nil
}

// Check returns the terms of a warrant that a quorum of the domain's operators
// has signed for this action, and that is in force.
func Check(signed *wire.SignedWarrant, d *trust.Domain, action wire.Action, now time.Time) (*wire.Warrant, error) {
	w, err := Terms(signed)
	switch {
	case err != nil:
		return nil, err
	case w.GetDomain() != d.Name:
		return nil, problem.WarrantMismatch.Withf("the warrant is for domain %.64q, not %q", w.GetDomain(), d.Name)
	case w.GetAction() != action:
		return nil, problem.WarrantMismatch.Withf("the warrant is to %s, not to %s", ActionName(w.GetAction()), ActionName(action))
	case now.Unix() >= w.GetExpires():
		return nil, problem.WarrantExpired.Withf("the warrant expired at %s", wire.Stamp(w.GetExpires()))
	case w.GetExpires() > now.Add(MaxLifetime+wire.MaxSkew).Unix():
		return nil, problem.WarrantMismatch.Withf("a warrant may last %d days at most", MaxLifetime/(24*time.Hour))
	case len(signed.GetSignatures()) > MaxSignatures:
		return nil, problem.TooLarge.Withf("a warrant has %d signatures at most", MaxSignatures)
	}
	operators := map[string]bool{}
	for _, s := range signed.GetSignatures() {
		operator, err := d.MemberSigned(s, wire.Anyone, wire.Role_ROLE_OPERATOR)
		if errors.Is(err, problem.Forbidden) {
			continue // Anyone may sign; only serving operators count.
		}
		if err != nil || !s.Holds(w) || !bytes.Equal(s.GetPayload(), signed.GetPayload()) {
			return nil, problem.WarrantAltered.Withf("the warrant is not what %q signed", s.GetSigner())
		}
		operators[string(operator.GetPublicKey())] = true
	}
	if quorum := d.Policy().GetQuorum(); len(operators) < int(quorum) {
		return nil, problem.WarrantUndersigned.Withf("the warrant needs %d operators of domain %q and has %d", quorum, d.Name, len(operators))
	}
	return w, nil
}

// ActionName returns "validate", "resolve" or "revoke".
func ActionName(action wire.Action) string {
	return strings.ToLower(strings.TrimPrefix(action.String(), "ACTION_"))
}
