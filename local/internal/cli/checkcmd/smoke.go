// Package checkcmd holds the commands that check a domain: from outside, as a
// vehicle would, and from inside, through its records.
package checkcmd

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/smoke"
)

// Smoke returns `vpki smoke`.
func Smoke(app *cli.App) *cobra.Command {
	var domain string
	cmd := &cobra.Command{
		Use: "smoke [URL]", Short: "Check a domain with a test vehicle, and name the likely cause of each failure", Args: cobra.MaximumNArgs(1),
		Example: "  vpki smoke\n  vpki smoke https://ltca.pki.example.com/v1/directory --root root.pem --key maker.key",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				app.URL = args[0]
			}
			where, err := app.Locate(domain)
			if err != nil {
				return err
			}
			target := smoke.Target{Client: app.Client(), URL: where.URL}
			target.Client.Patience = 3 * time.Second
			if target.Root, err = site.ReadRoot(cmd.Context(), where.Root); err != nil {
				return err
			}
			if target.Keys, err = site.ReadKeys(cmd.Context(), where.Keys, &app.Vaults); err != nil {
				return err
			}
			checks := smoke.Run(cmd.Context(), target)
			var lines []string
			var failed error
			for _, c := range checks {
				if c.Passed {
					lines = append(lines, "ok      "+c.Name)
					continue
				}
				failed, lines = errors.New("the domain failed a check"), append(lines, fmt.Sprintf("FAILED  %s: %s", c.Name, c.Error))
				if c.Cause != "" {
					lines = append(lines, fmt.Sprintf("        Likely cause: %s. %s", string(c.Cause), c.Advice))
				}
			}
			return errors.Join(app.Print(cmd, struct {
				Passed bool          `json:"passed"`
				Checks []smoke.Check `json:"checks"`
			}{failed == nil, checks}, "%s", strings.Join(lines, "\n")), failed)
		},
	}
	cmd.Flags().StringVar(&domain, "domain", "", "a local stack's domain, by default the first")
	return cmd
}
