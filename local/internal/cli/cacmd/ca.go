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

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/keep"
	"github.com/vpkiaas/vpki/shared/sealed"
)

type ca struct {
	*cli.App
	folder, endpoint, domain string
	// kept is set once the folder is found to be a kept stack's.
	kept bool
}

type action func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error

// Command returns `vpki ca`.
func Command(app *cli.App) *cobra.Command {
	a := &ca{App: app}
	cmd := &cobra.Command{Use: "ca", Short: "Hold the root's ceremonies", Example: "  vpki ca status"}
	cmd.PersistentFlags().StringVar(&a.folder, "ca", "", "the root's folder, by default the local stack's")
	cmd.PersistentFlags().StringVar(&a.endpoint, "kms-endpoint", "", "a KMS emulator on loopback")
	cmd.PersistentFlags().StringVar(&a.domain, "domain", "", "the domain, if the root has several; a on a local stack")
	cmd.AddCommand(a.initCommand(), a.keygenCommand(), a.statusCommand())
	cmd.AddCommand(slices.Concat(a.keyCommands(), a.directoryCommands(), a.exportCommands())...)
	return cmd
}

// newCommand takes as many arguments as use names.
func newCommand(use, short, example string, run func(*cobra.Command, []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Example: "  vpki ca " + example, Args: cobra.ExactArgs(strings.Count(use, " ")), RunE: run}
}

// reading is a command that looks at one domain, and needs no KMS.
func (a *ca) reading(use, short, example string, do action) *cobra.Command {
	return newCommand(use, short, example, func(cmd *cobra.Command, args []string) error {
		if _, err := a.findFolder(false); err != nil {
			return err
		}
		c, err := ceremony.Open(a.folder, nil, time.Now)
		if err != nil {
			return err
		}
		return a.inDomain(do)(cmd, c, args)
	})
}

// editing is a command that changes one domain.
func (a *ca) editing(use, short, example string, do action) *cobra.Command {
	return a.sitting(use, short, example, a.inDomain(do))
}

// sitting is a command that opens the root's key.
func (a *ca) sitting(use, short, example string, do action) *cobra.Command {
	return newCommand(use, short, example, func(cmd *cobra.Command, args []string) error {
		done, err := a.findFolder(true)
		if err != nil {
			return err
		}
		defer done()
		kms, err := sealed.Dial(cmd.Context(), a.endpoint)
		if err != nil {
			return err
		}
		defer kms.Close()
		c, err := ceremony.Open(a.folder, kms, time.Now)
		if err == nil {
			err = do(cmd, c, args)
		}
		if err != nil {
			return err
		}
		return a.changed(cmd, c)
	})
}

// findFolder falls back on the local stack's ceremony and KMS.
func (a *ca) findFolder(withKMS bool) (done func(), err error) {
	if a.folder != "" {
		return func() {}, nil
	}
	m, done, err := a.Local(withKMS)
	if err != nil && !keep.Exists(a.Dir) {
		err = errors.Join(errors.New("give the root's folder with --ca"), err)
	}
	if err != nil {
		return nil, err
	}
	d, err := m.Domain(a.domain)
	a.folder, a.domain, a.endpoint, a.kept = d.Ceremony, d.Name, cmp.Or(a.endpoint, m.KMSEndpoint), m.Kept
	return done, err
}

// inDomain settles which domain is meant before it runs an action.
func (a *ca) inDomain(do action) action {
	return func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		if a.domain == "" {
			serials, err := c.Serials()
			if err != nil {
				return err
			}
			names := slices.Sorted(maps.Keys(serials))
			if len(names) != 1 {
				return fmt.Errorf("this root has the domains %q: choose one with --domain", names)
			}
			a.domain = names[0]
		}
		return do(cmd, c, args)
	}
}

func (a *ca) changed(cmd *cobra.Command, c *ceremony.Ceremony) error {
	serials, err := c.Serials()
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(serials)) {
		fmt.Fprintf(&text, "The directory of %s has serial %d.\n", name, serials[name])
	}
	return a.Print(cmd, struct {
		Serial  uint64            `json:"serial,omitempty"`
		Serials map[string]uint64 `json:"serials"`
	}{serials[a.domain], serials}, "%sDeploy the change with `vpki ca tfvars`; a local stack takes it up by itself.", &text)
}
