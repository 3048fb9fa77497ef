package listing

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Soon is how long before an end it is time to act.
const Soon = 60 * 24 * time.Hour

// End is when something that a domain depends on expires.
type End struct {
	Name string    `json:"name"`
	At   time.Time `json:"at"`
	// Note says which one it is, and Remedy what replaces it.
	Note   string `json:"note"`
	Remedy string `json:"remedy"`
}

// Ends returns those of a domain's directory, roots and keys, by name.
func Ends(d *trust.Domain) ([]End, error) {
	ofRoot := func(name string, root *trust.Root, remedy string) End {
		return End{name, root.Certificate.NotAfter, "SHA-256 " + root.Fingerprint().String(), remedy}
	}
	run := func(command string) string { return fmt.Sprintf("run `vpki ca %s --domain %s`", command, d.Name) }
	ends := []End{
		{"directory", wire.Time(d.Directory.GetExpires()), fmt.Sprint("serial ", d.Directory.GetSerial()), run("publish")},
		ofRoot("root", d.Root(), run("rotate-root")),
	}
	for _, peer := range d.Directory.GetPeers() {
		root, err := trust.ParseRoot(peer.GetRoot())
		if err != nil {
			return nil, err
		}
		ends = append(ends, ofRoot("root of "+peer.GetDomain(), root, "get a new offer, and "+run("trust OFFER")))
	}
	if all := d.Directory.GetStationLists(); d.ServesStations() {
		ctl, _, ctlErr := etsi102941.ParseCTL(all[len(all)-1].GetCtl())
		crl, _, err := etsi102941.ParseCRL(all[len(all)-1].GetCrl())
		if err := errors.Join(ctlErr, err); err != nil {
			return nil, err
		}
		ends = append(ends, End{"stations' CTL", ctl.NextUpdate, fmt.Sprint("sequence ", ctl.Sequence), run("publish")},
			End{"stations' CRL", crl.NextUpdate, fmt.Sprint("evicted keys: ", len(crl.Revoked)), run("publish")})
	}
	for _, a := range d.Authorities {
		if newest := a.Keys[len(a.Keys)-1]; !a.Evicted {
			ends = append(ends, End{a.ID, wire.Time(newest.End()), fmt.Sprintf("key %d, which signs from %s", newest.Generation, wire.Stamp(newest.SignsFrom)), run("rotate " + a.Name)})
		}
	}
	slices.SortFunc(ends, func(a, b End) int { return strings.Compare(a.Name, b.Name) })
	return ends, nil
}
