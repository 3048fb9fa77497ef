package cacmd

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/etsi102941"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/wire"
)

func (a *ca) etsiCommand() *cobra.Command {
	var plain bool
	etsi := a.editing("etsi", "Serve European stations too, by ETSI TS 102 941", "etsi --plain-http", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
		d, err := c.Domain(a.domain)
		if err != nil {
			return err
		}
		if site.IsLocal(d.LTCA().URL) || a.isKept() {
			return errors.New("a local domain needs ports for that: start it with `vpki up --etsi`, also if it is kept")
		}
		urls := map[string]string{}
		for _, authority := range d.Authorities {
			if urls[authority.Name] = ""; plain && authority.Role != wire.Role_ROLE_RA {
				urls[authority.Name] = "http" + strings.TrimPrefix(authority.URL, "https")
			}
		}
		policy := d.Policy()
		granted := pseudonym.Permissions(policy.GetProfiles()[len(policy.GetProfiles())-1])
		if !(etsi102941.Attributes{Permissions: etsi102941.Services()}).Within(granted) {
			cmd.PrintErrln("Stations that ask for every CAM and DENM are refused until `vpki ca profile` allows that: see docs/etsi.md.")
		}
		if d.Slot() != d.Period() {
			cmd.PrintErrln("An AT lasts a period, and this domain's slots are shorter. Vehicles of the first release refuse such messages: upgrade them.")
		}
		return c.ServeStations(cmd.Context(), a.domain, urls)
	})
	etsi.Flags().BoolVar(&plain, "plain-http", false, "list http:// URLs for stations, which Terraform's stations_over_http serves")
	return etsi
}
