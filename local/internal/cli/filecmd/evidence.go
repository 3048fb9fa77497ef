package filecmd

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

func verifyEvidence(app *cli.App, cmd *cobra.Command, domain string, content []byte) error {
	m, err := document(content)
	if err != nil {
		return err
	}
	e, ok := m.(*wire.Evidence)
	if !ok {
		return problem.Malformed.Withf("the file is a %s, not a message or evidence: try `vpki inspect`", wire.TypeOf(m))
	}
	root, err := rootOf(cmd.Context(), app, domain)
	if err != nil {
		return err
	}
	resolution, err := evidence.Verify(e, root)
	if err != nil {
		return err
	}
	return PrintResolution(app, cmd, resolution)
}

// rootOf reads --root, or else the local stack's root file.
func rootOf(ctx context.Context, app *cli.App, domain string) (*trust.Root, error) {
	if app.Root != "" {
		return site.ReadRoot(ctx, app.Root)
	}
	m, err := site.ReadManifest(app.Dir)
	if err != nil || app.URL != "" {
		return nil, errors.New("evidence is checked against a root certificate: give it with --root")
	}
	d, err := m.Domain(domain)
	if err != nil {
		return nil, err
	}
	return site.ReadRoot(ctx, d.Root)
}

type resolved struct {
	Valid     bool   `json:"valid"`
	VehicleID string `json:"vehicle_id"`
	Domain    string `json:"domain"`
	OEM       string `json:"oem"`
	Unit      uint32 `json:"unit"`
	Issuer    string `json:"issuer"`
	Keys      string `json:"keys"`
	Payload   []byte `json:"payload"`
	// Evicted is set if the root had evicted the issuer's key by the resolution.
	Evicted bool `json:"issuer_key_evicted,omitempty"`
}

// KeyKindName returns "derived", "listed" or "station".
func KeyKindName(kind wire.KeyKind) string {
	return strings.ToLower(strings.TrimPrefix(kind.String(), "KEY_KIND_"))
}

// PrintResolution prints what checked evidence proves, and how strongly.
func PrintResolution(app *cli.App, cmd *cobra.Command, r *evidence.Resolution) error {
	v := resolved{
		Valid: true, VehicleID: r.ID, Domain: r.Domain, OEM: r.OEM, Unit: r.Unit,
		Issuer: r.Pseudonym.PCA.Authority.ID, Keys: KeyKindName(r.Kind), Payload: r.Payload, Evicted: r.Pseudonym.PCA.Evicted,
	}
	strength := "The pseudonym's key is derived from the vehicle's own, so no authority could have signed this."
	if r.Kind == wire.KeyKind_KEY_KIND_STATION {
		strength = "The station asked for the pseudonym's key under its own, so no authority could have signed this."
	} else if r.Kind != wire.KeyKind_KEY_KIND_DERIVED {
		strength = fmt.Sprintf("The keys were listed, so the proof rests on %s not having put a key of its own under the vehicle's ticket.", v.Issuer)
		if v.Evicted {
			strength += " Its key has been evicted, and whoever had that key could have done so too."
		}
	}
	return app.Print(cmd, v, "The evidence is valid: vehicle %q of domain %s (OEM %q, unit %d) signed %q.\n%s",
		v.VehicleID, v.Domain, v.OEM, v.Unit, v.Payload, strength)
}
