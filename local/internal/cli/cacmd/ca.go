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
	"github.com/vpkiaas/vpki/local/internal/site"
)

type ca struct {
	*cli.App
	folder, endpoint, domain string
	dryRun, yes              bool
	// stack is set once the folder is found to be a local stack's.
	stack *site.Manifest
	// rehearsal is the seed of a rehearsed root's KMS.
	rehearsal string
	// advice is what is particular about the steps after a change.
	advice []step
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

// newCommand takes as many arguments as use names. A name in the directory may have its domain before it.
func (a *ca) newCommand(use, short, example string, run func(*cobra.Command, []string) error) *cobra.Command {
	words := strings.Fields(use)
	return &cobra.Command{Use: use, Short: short, Example: "  vpki ca " + example, Args: cobra.ExactArgs(len(words) - 1), RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && slices.Contains([]string{"AUTHORITY", "MEMBER", "NAME"}, words[1]) {
			if err := cli.BareName(&args[0], &a.domain); err != nil {
				return err
			}
		}
		return run(cmd, args)
	}}
}

// reading is a command that looks at one domain, and needs no KMS.
func (a *ca) reading(use, short, example string, do action) *cobra.Command {
	return a.newCommand(use, short, example, func(cmd *cobra.Command, args []string) error {
		if _, err := a.findFolder(false); err != nil {
			return err
		}
		c, err := ceremony.Open(a.folder, nil, time.Now)
		if err != nil {
			return err
		}
		if a.rehearsal != "" {
			cmd.PrintErrln(rehearsalNote)
		}
		return a.inDomain(do)(cmd, c, args)
	})
}

// findFolder falls back on the local stack's ceremony and KMS.
func (a *ca) findFolder(withKMS bool) (done func(), err error) {
	if a.folder != "" {
		a.rehearsal, _ = ceremony.Rehearsal(a.folder) // Opening it says what is wrong.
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
	a.folder, a.domain, a.endpoint, a.stack = d.Ceremony, d.Name, cmp.Or(a.endpoint, m.KMSEndpoint), m
	return done, err
}

// inDomain settles which domain is meant before it runs an action.
func (a *ca) inDomain(do action) action {
	return func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		if a.domain == "" {
			domains, err := c.Domains()
			if err != nil {
				return err
			}
			names := slices.Sorted(maps.Keys(domains))
			if len(names) != 1 {
				return fmt.Errorf("this root has the domains %q: choose one with --domain", names)
			}
			a.domain = names[0]
		}
		return do(cmd, c, args)
	}
}

func (a *ca) isKept() bool { return a.stack != nil && a.stack.Kept }
