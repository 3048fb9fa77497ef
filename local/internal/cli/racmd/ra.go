// Package racmd has the operators' commands: `vpki ra`.
package racmd

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// ra holds what the subcommands share.
type ra struct {
	*cli.App
	domain       string
	certificates filecmd.Certificates
}

// Command returns `vpki ra`.
func Command(app *cli.App) *cobra.Command {
	r := &ra{App: app}
	cmd := &cobra.Command{
		Use: "ra", Short: "Validate, resolve and revoke, as an operator",
		Example: "  vpki ra validate message.oer\n  vpki ra revoke message.oer --reason 'false hazard warnings'",
	}
	cmd.PersistentFlags().StringVar(&r.domain, "domain", "", "the domain whose RA to ask, by default the first")
	cmd.AddCommand(r.takingMessage(r.validate()), r.takingMessage(r.resolve()), r.takingMessage(r.revoke()), r.takingMessage(r.report()),
		r.jobs(), r.reports(), r.log(), r.flagged(), r.warrant())
	return cmd
}

// takingMessage lets a command's message name its signer by digest.
func (r *ra) takingMessage(cmd *cobra.Command) *cobra.Command {
	r.certificates.Bind(cmd)
	return cmd
}

// online opens the domain for a command.
func (r *ra) online(run func(cmd *cobra.Command, s *site.Site, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		s, err := r.Site(cmd.Context(), r.domain)
		if err != nil {
			return err
		}
		return run(cmd, s, args)
	}
}

// onMessage also reads the message that the first argument names.
func (r *ra) onMessage(run func(cmd *cobra.Command, s *site.Site, message []byte) error) func(*cobra.Command, []string) error {
	return r.online(func(cmd *cobra.Command, s *site.Site, args []string) error {
		message, err := r.certificates.Message(cmd, args[0])
		if err != nil {
			return err
		}
		return run(cmd, s, message)
	})
}

func marshal(m proto.Message) ([]byte, error) {
	text, err := protojson.MarshalOptions{Multiline: true, UseProtoNames: true}.Marshal(m)
	return append(text, '\n'), err
}

// export writes what produce returns to a new private file, if there is a
// path. It claims the file first, so that a bad path costs no disclosure, and
// it replaces none, so that no evidence or signature is lost.
func export(path string, produce func() (proto.Message, error)) (err error) {
	if path == "" {
		_, err := produce()
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("--out takes a new file: %w", err)
	}
	defer func() {
		if err = errors.Join(err, file.Close()); err != nil {
			_ = os.Remove(path)
		}
	}()
	m, err := produce()
	if err != nil {
		return err
	}
	text, err := marshal(m)
	if err == nil {
		_, err = file.Write(text)
	}
	return err
}

// ticketName formats a ticket as --ticket takes it.
func ticketName(name *wire.TicketName) string {
	if name == nil {
		return ""
	}
	return fmt.Sprintf("%s:%x", name.GetDomain(), name.GetKey())
}

// needsHome tells the operator how to go on with a visitor.
func needsHome(action, ticket string) error {
	return problem.WarrantMissing.Withf("the vehicle is a visitor, and its home domain's warrant is still needed: vpki ra warrant new %s --ticket %s --reason TEXT --out FILE", action, ticket)
}
