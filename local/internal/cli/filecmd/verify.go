package filecmd

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

type verified struct {
	Valid     bool      `json:"valid"`
	Payload   []byte    `json:"payload"`
	PSID      uint32    `json:"psid"`
	Generated time.Time `json:"generated"`
	Serial    string    `json:"serial"`
	Issuer    string    `json:"issuer"`
	Until     string    `json:"until"`
	Stale     string    `json:"stale,omitempty"`
}

func verifyCommand(app *cli.App) *cobra.Command {
	var domain string
	cmd := &cobra.Command{
		Use: "verify [FILE]", Short: "Verify a signed message, or the evidence of a resolution", Args: cobra.MaximumNArgs(1),
		Long: `Verify a message's chain, time, permissions and revocation, as a receiver in
the domain would now. An evidence file is checked offline, with only the root
certificate. FILE is binary, hex, base64 or PEM; without it, standard input is read.`,
		Example: "  vpki verify message.oer\n  vpki verify evidence.json --root root.pem",
		RunE: func(cmd *cobra.Command, args []string) error {
			content, err := Read(cmd, argument(args))
			if err != nil {
				return err
			}
			if isJSON(content) {
				return verifyEvidence(app, cmd, domain, content)
			}
			s, err := app.Site(cmd.Context(), domain)
			if err != nil {
				return err
			}
			result, err := operator.Verify(cmd.Context(), s, content)
			if err != nil {
				return err
			}
			p := result.Pseudonym
			v := verified{
				Valid: true, Payload: result.Payload, PSID: result.PSID, Generated: result.Generated,
				Serial: hex.EncodeToString(p.Serial[:]), Issuer: p.PCA.Authority.ID, Until: wire.Stamp(p.End), Stale: result.Stale,
			}
			var warning string
			if v.Stale != "" {
				warning = "\nThe check is stale, and may have missed a revocation: " + v.Stale
			}
			return app.Print(cmd, v, "The message is valid: %q\nSigned for PSID %d under pseudonym %s of %s, good until %s.%s",
				v.Payload, v.PSID, v.Serial, v.Issuer, v.Until, warning)
		},
	}
	cmd.Flags().StringVar(&domain, "domain", "", "the receiver's domain, by default the first")
	return cmd
}

func verifyEvidence(app *cli.App, cmd *cobra.Command, domain string, content []byte) error {
	m, err := document(content)
	if err != nil {
		return err
	}
	e, ok := m.(*wire.Evidence)
	if !ok {
		return problem.Malformed.Withf("the file is a %s, not a message or evidence: try `vpki inspect`", wire.TypeOf(m))
	}
	root, err := rootOf(app, domain)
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
func rootOf(app *cli.App, domain string) (*trust.Root, error) {
	if app.Root != "" {
		return site.ReadRoot(app.Root)
	}
	m, err := site.ReadManifest(app.Dir)
	if err != nil || app.URL != "" {
		return nil, errors.New("evidence is checked against a root certificate: give it with --root")
	}
	d, err := m.Domain(domain)
	if err != nil {
		return nil, err
	}
	return site.ReadRoot(d.Root)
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

// KeyKindName returns "derived" or "listed".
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
	if r.Kind != wire.KeyKind_KEY_KIND_DERIVED {
		strength = fmt.Sprintf("The keys were listed, so the proof rests on %s not having put a key of its own under the vehicle's ticket.", v.Issuer)
		if v.Evicted {
			strength += " Its key has been evicted, and whoever had that key could have done so too."
		}
	}
	return app.Print(cmd, v, "The evidence is valid: vehicle %q of domain %s (OEM %q, unit %d) signed %q.\n%s",
		v.VehicleID, v.Domain, v.OEM, v.Unit, v.Payload, strength)
}
