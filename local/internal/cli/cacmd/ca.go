// Package cacmd holds `vpki ca`, the root's ceremonies.
package cacmd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/wire"
)

type ca struct {
	*cli.App
	folder, endpoint, domain string
}

type action func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error

// Command returns `vpki ca`.
func Command(app *cli.App) *cobra.Command {
	a := &ca{App: app}
	cmd := &cobra.Command{Use: "ca", Short: "Hold the root's ceremonies", Example: "  vpki ca status"}
	cmd.PersistentFlags().StringVar(&a.folder, "ca", "", "the root's folder, by default the local stack's")
	cmd.PersistentFlags().StringVar(&a.endpoint, "kms-endpoint", "", "a KMS emulator on loopback")
	cmd.PersistentFlags().StringVar(&a.domain, "domain", "a", "the domain")

	var in, within time.Duration
	var generation uint32
	rotate := a.command("rotate AUTHORITY", "Give an authority a new key and secret", "rotate pca --in 24h", 1, func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		return c.Rotate(cmd.Context(), a.domain, args[0], time.Now().Add(in))
	})
	rotate.Flags().DurationVar(&in, "in", 24*time.Hour, "when it starts to sign; all must have the new directory by then")
	evict := a.command("evict AUTHORITY", "Void a PCA, or one key of an authority", "evict pca-2", 1, func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		return c.Evict(cmd.Context(), a.domain, args[0], generation)
	})
	evict.Flags().Uint32Var(&generation, "generation", 0, "only this key")
	status := a.command("status", "Show what expires when, and fail if that is soon", "status", 0, func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
		return a.status(cmd, c, within)
	})
	status.Flags().DurationVar(&within, "within", 60*24*time.Hour, "how soon is soon")

	cmd.AddCommand(a.initCommand(), rotate, evict, status,
		a.command("rotate-root", "Replace the root with one that it endorses", "rotate-root", 0, func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.RotateRoot(cmd.Context())
		}),
		a.command("reseal", "Seal all keys under their KMS keys' primary versions", "reseal", 0, func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.Reseal(cmd.Context())
		}),
		a.command("publish", "Sign the directory for another year", "publish", 0, func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.Publish(cmd.Context(), a.domain)
		}),
		a.command("settings AUTHORITY", "Print an authority's directory and sealed keys as variables", "settings pca", 1, func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			env, err := c.Settings(a.domain, args[0])
			if err != nil {
				return err
			}
			var lines []string
			for _, name := range slices.Sorted(maps.Keys(env)) {
				lines = append(lines, name+"="+env[name])
			}
			return a.Print(cmd, env, "%s", strings.Join(lines, "\n"))
		}),
		a.command("offer", "Print the public offer with which another domain trusts this one", "offer > a.offer", 0, func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			offer, err := c.Offer(a.domain)
			if err != nil {
				return err
			}
			return a.Print(cmd, offer, "%s", protojson.Format(offer))
		}),
		a.command("trust OFFER", "Cross-certify another domain", "trust c.offer", 1, func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			text, err := cli.Read(cmd, args[0])
			if err != nil {
				return err
			}
			offer := new(wire.Peer)
			if err := protojson.Unmarshal(text, offer); err != nil {
				return fmt.Errorf("%s is not an offer: %w", args[0], err)
			}
			return c.Trust(cmd.Context(), a.domain, offer)
		}),
		&cobra.Command{
			Use: "keygen FILE", Short: "Make an OEM's, operator's or detector's key, and FILE.pub", Example: "  vpki ca keygen operator-1.key", Args: cobra.ExactArgs(1),
			RunE: func(cmd *cobra.Command, args []string) error {
				if _, err := keyfile.Create(args[0]); err != nil {
					return err
				}
				return a.Print(cmd, map[string]string{"public": args[0] + ".pub"}, "Wrote %s and %[1]s.pub.", args[0])
			},
		})
	return cmd
}

// command runs an action on the open ceremony. One that prints nothing has
// changed the directory.
func (a *ca) command(use, short, example string, args int, do action) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Example: "  vpki ca " + example, Args: cobra.ExactArgs(args), RunE: func(cmd *cobra.Command, args []string) error {
		if a.folder == "" {
			m, err := site.ReadManifest(a.Dir)
			if err != nil {
				return errors.Join(errors.New("give the root's folder with --ca"), err)
			}
			d, err := m.Domain(a.domain)
			if err != nil {
				return err
			}
			a.folder, a.endpoint = d.Ceremony, cmp.Or(a.endpoint, m.KMSEndpoint)
		}
		var kms *sealed.KMS
		if name := cmd.Name(); name != "status" && name != "settings" && name != "offer" {
			var err error
			if kms, err = sealed.Dial(cmd.Context(), a.endpoint); err != nil {
				return err
			}
			defer kms.Close()
		}
		c, err := ceremony.Open(a.folder, kms, time.Now)
		if err == nil {
			err = do(cmd, c, args)
		}
		if err != nil || a.Printed {
			return err
		}
		return a.changed(cmd, c)
	}}
}

func (a *ca) changed(cmd *cobra.Command, c *ceremony.Ceremony) error {
	d, err := c.Domain(a.domain)
	if err != nil {
		return err
	}
	serial := d.Directory.GetSerial()
	return a.Print(cmd, map[string]uint64{"serial": serial}, "The directory of %s has serial %d. Give each authority its `vpki ca settings`.", d.Name, serial)
}

func (a *ca) status(cmd *cobra.Command, c *ceremony.Ceremony, within time.Duration) error {
	d, err := c.Domain(a.domain)
	if err != nil {
		return err
	}
	ends := map[string]time.Time{"root": d.Root().Certificate.NotAfter, "directory": wire.Time(d.Directory.GetExpires())}
	for _, authority := range d.Authorities {
		if !authority.Evicted {
			ends[authority.ID] = wire.Time(authority.Keys[len(authority.Keys)-1].End())
		}
	}
	var lines, soon []string
	for _, name := range slices.Sorted(maps.Keys(ends)) {
		lines = append(lines, fmt.Sprintf("%-12s %s", name, ends[name].Format(time.DateOnly)))
		if time.Until(ends[name]) < within {
			soon = append(soon, name)
		}
	}
	if err := a.Print(cmd, ends, "%s", strings.Join(lines, "\n")); err != nil || soon == nil {
		return err
	}
	return fmt.Errorf("expiring soon: %s", strings.Join(soon, ", "))
}
