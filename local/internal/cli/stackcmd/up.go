// Package stackcmd holds the commands that run a local stack.
package stackcmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
)

func start(ctx context.Context, o stack.Options) (*stack.Stack, error) {
	o, err := stack.InProcesses(o)
	if err != nil {
		return nil, err
	}
	return stack.Start(ctx, o)
}

// Up returns `vpki up`.
func Up(app *cli.App) *cobra.Command {
	var o stack.Options
	var keeps, quiet bool
	kept := &stack.Keep{Keys: &app.Vaults}
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run local domains until interrupted",
		Long: `Run whole domains on this machine. They end with the command, unless --keep is
given: then they last, on SQLite and under a passphrase, and other machines can
reach them at --host. Later starts need only --keep.`,
		Example: "  vpki up --replicas 3\n  vpki up --domains 3 --dir roaming\n  vpki up --keep --host pki.example.org --port 8443",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			given := cmd.Flags().Changed
			switch o.Dir = app.Dir; {
			case given("domains") && o.Domains < 1, given("replicas") && o.Replicas < 1:
				return errors.New("--domains and --replicas must be at least 1")
			case !keeps && (given("host") || given("port")):
				return errors.New("--host and --port are for a domain that lasts: add --keep")
			case given("port") && (kept.Port < 1 || kept.Port > 65500):
				return errors.New("--port is from 1 to 65500")
			case given("host"):
				if kept.Host, err = frontdoor.ParseHost(kept.Host); err != nil {
					return fmt.Errorf("--host: %w", err)
				}
			}
			if keeps {
				o.Keep = kept
			}
			o.Activity = func(line string) {
				if !quiet {
					cmd.PrintErrln(line)
				}
			}
			s, err := start(cmd.Context(), o)
			if err != nil {
				return err
			}
			defer s.Close()
			if err := app.Print(cmd, s.Manifest, "%s", welcome(s)); err != nil {
				return err
			}
			s.Run(cmd.Context(), func(err error) { cmd.PrintErrln("vpki:", err) })
			return nil
		},
	}
	f := cmd.Flags()
	f.IntVar(&o.Replicas, "replicas", 0, "processes for each authority: 1, the default, to 16")
	f.IntVar(&o.Domains, "domains", 0, "domains, named a, b and c; by default 1")
	f.BoolVar(&keeps, "keep", false, "keep the domains in the folder, or start those that are kept there")
	f.StringVar(&kept.Host, "host", "", "the name or address under which other machines reach a kept domain; by default none can")
	f.IntVar(&kept.Port, "port", 0, "the first of a kept domain's ports, four or with --etsi six; by default 8443, if those are free")
	f.BoolVar(&o.ETSI, "etsi", false, "also serve European stations, by ETSI TS 102 941 over plain HTTP; a kept domain goes on doing so")
	f.BoolVar(&quiet, "quiet", false, "print no line of activity")
	bindStack(cmd, &o)
	return cmd
}

func welcome(s *stack.Stack) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Redis: %s. Store: %s.\n", s.Redis, s.Spanner)
	if s.Kept {
		fmt.Fprintf(&text, "%s %s.\n", map[bool]string{true: "Resumed what is kept in", false: "Founded a NEW root, kept in"}[s.Resumed], filepath.Dir(s.Domains[0].Ceremony))
	}
	for _, d := range s.Domains {
		fmt.Fprintf(&text, "Domain %s\n  directory    %s\n  root         %s\n  fingerprint  %s\n", d.Name, d.DirectoryURL, d.Root, d.Fingerprint)
		for _, name := range d.Authorities() {
			fmt.Fprintf(&text, "  %-11s  %s\n", name, d.URLs[name])
		}
	}
	text.WriteString(forVanetza(s.Domains[0]))
	if !s.Kept {
		return text.String() + "Ready. Ctrl-C stops the stack, and its domains end with it."
	}
	d := s.Domains[0]
	if frontdoor.IsLoopback(s.Host) {
		text.WriteString("Only this machine can reach it, since it was made without a --host of its own. A unit enrols with:\n")
	} else {
		fmt.Fprintf(&text, "A unit on another machine needs TCP ports %d to %d, and enrols with:\n", s.Ports[0], s.Ports[len(s.Ports)-1])
	}
	fmt.Fprintf(&text, `  unit:    vpki vehicle key car
  server:  vpki oem vouch KEY car.voucher --id ID
  unit:    vpki vehicle enroll car --id ID --voucher car.voucher --url %s --fingerprint %s
`, d.URLs["ltca"], d.Fingerprint)
	return text.String() + "Ready. Ctrl-C stops the stack, and `vpki up --keep` starts it again."
}

// forVanetza returns the commands that point that stack's client at a domain, if it serves stations.
func forVanetza(d site.LocalDomain) string {
	if d.ETSI == nil {
		return ""
	}
	content, _ := os.ReadFile(d.ETSI.Root) // The stack has just written it.
	root, err := ieee1609dot2.ParseCertificate(content)
	if err != nil {
		return ""
	}
	return fmt.Sprintf(`A Vanetza station in the folder "station" joins domain %s with:
  mkdir -p station/certificates && cp %s station/certificates/%[3]s.rca
  pki --data station station set-root-ca %[3]s
  pki --data station dc --url %s getctl
  pki --data station key generate --out canonical.pem
  openssl pkey -in canonical.pem -pubout -out canonical.pub
  vpki oem vouch canonical.pub station.voucher --id WVW123 && vpki oem register station.voucher
  pki --data station enrol init --canonical-id WVW123 --canonical-keyfile canonical.pem
  pki --data station at request --permission 36:01FFFC --permission 37:01FFFFFF
`, d.Name, words.Quote(d.ETSI.Root), strings.ToUpper(root.HashedID8().String()), d.ETSI.DCURL)
}

// bindStack adds the flags that up and demo share.
func bindStack(cmd *cobra.Command, o *stack.Options) {
	cli.BindEmbedded(cmd, &o.Embedded)
	cmd.Flags().BoolVar(&o.Strict, "strict", false, "issue pseudonyms in the strict profile of ETSI TS 103 097")
}
