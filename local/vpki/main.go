// Command vpki runs, uses and operates a vehicular PKI.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/cacmd"
	"github.com/vpkiaas/vpki/local/internal/cli/checkcmd"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/cli/measurecmd"
	"github.com/vpkiaas/vpki/local/internal/cli/oemcmd"
	"github.com/vpkiaas/vpki/local/internal/cli/racmd"
	"github.com/vpkiaas/vpki/local/internal/cli/stackcmd"
	"github.com/vpkiaas/vpki/local/internal/cli/vehiclecmd"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/problem"
)

func main() {
	stack.ServeIfReplica()
	os.Exit(run())
}

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	app := new(cli.App)
	root := &cobra.Command{
		Use:           "vpki",
		Short:         "Credentials that let vehicles trust each other without being tracked",
		Example:       "  vpki demo",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	app.Bind(root)
	root.AddCommand(stackcmd.Demo(app), stackcmd.Up(app), stackcmd.Backup(app), stackcmd.Restore(app))
	root.AddCommand(vehiclecmd.Command(app), oemcmd.Command(app), racmd.Command(app), cacmd.Command(app))
	root.AddCommand(checkcmd.Status(app), checkcmd.Console(app), checkcmd.Smoke(app), checkcmd.Audit(app), measurecmd.Bench(app), measurecmd.Load(app), measurecmd.Plan(app))
	root.AddCommand(append(filecmd.Commands(app), versionCommand(app))...)
	root.InitDefaultCompletionCmd()
	refuseUnknown(root)
	cli.WidenDurations(root)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if errors.Is(err, vault.ErrPassphrase) && app.PassphraseFrom != "" {
		err = fmt.Errorf("%w; it came from %s", err, app.PassphraseFrom)
	}
	fmt.Fprintln(os.Stderr, "vpki:", err)
	if app.JSON && !app.Printed {
		_ = app.Print(cmd, failure{Error: err.Error(), Code: problem.CodeOf(err)}, "")
	}
	return 1
}

type failure struct {
	Error string       `json:"error"`
	Code  problem.Code `json:"code,omitempty"`
}

// refuseUnknown makes a mistyped subcommand fail; cobra would print the help
// and succeed. Wrong arguments get the command's usage.
func refuseUnknown(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.Runnable() {
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		} else if check := cmd.Args; check != nil {
			cmd.Args = func(cmd *cobra.Command, args []string) error {
				if err := check(cmd, args); err != nil {
					return fmt.Errorf("%w\nUsage: %s", err, cmd.UseLine())
				}
				return nil
			}
		}
		refuseUnknown(cmd)
	}
}
