package filecmd

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
)

func verifyCommand(app *cli.App) *cobra.Command {
	live := &liveDomain{app: app}
	j := &Judge{App: app, Lenient: verify.AnyAge | verify.AnyPlace, live: live}
	cmd := &cobra.Command{
		Use: "verify [FILE]...", Short: "Verify signed messages, a capture, or the evidence of a resolution",
		Long: `Verify each message's chain, time, permissions and revocation, as a receiver in
the domain would. With --trust it needs no domain. An evidence file is checked
offline, with only the root certificate. FILE is binary, hex, base64, PEM, a dump,
or a pcap or pcapng capture; without it, standard input is read.`,
		Example: `  vpki verify message.oer
  vpki verify drive.pcapng
  vpki verify cam.hex --trust root.oer --certificate aa.oer --at 2026-05-04T12:00:00Z
  vpki verify evidence.json --root root.pem`,
		RunE: func(cmd *cobra.Command, args []string) error {
			o, err := j.Options(cmd)
			if err != nil {
				return err
			}
			live.given, live.optional = slices.Concat(o.Certificates, o.Anchors), len(o.Anchors) > 0
			return j.Run(cmd, args, verify.NewReceiver(live.knowledge, o))
		},
	}
	j.Bind(cmd)
	cmd.Flags().StringVar(&live.name, "domain", "", "the receiver's domain, by default the first")
	return cmd
}

// liveDomain is the running domain by whose lists `vpki verify` judges. It is
// opened for the first message, so that other files need none.
type liveDomain struct {
	app   *cli.App
	name  string
	given []*ieee1609dot2.Certificate
	// optional lets the command go on without a domain, unless one was named.
	optional, opened bool
	lists            operator.Lists
}

func (d *liveDomain) open(ctx context.Context) (err error) {
	if d.opened {
		return nil
	}
	d.opened = true
	if _, err := site.ReadManifest(d.app.Dir); err != nil && d.app.URL == "" && d.name == "" {
		if d.optional {
			return nil
		}
		return errors.Join(err, errors.New("without a domain, use `vpki vehicle verify`, or give a root with --trust"))
	}
	d.lists.Site, err = d.app.Site(ctx, d.name)
	return err
}

// prepare fetches what it takes to judge a message. A signer that it names by
// digest was prepared when it was first heard, unless it was given.
func (d *liveDomain) prepare(ctx context.Context, m *ieee1609dot2.Message) error {
	c := m.Signer
	if i := slices.IndexFunc(d.given, func(c *ieee1609dot2.Certificate) bool { return c.HashedID8() == m.SignerDigest }); i >= 0 {
		c = d.given[i]
	}
	if err := d.open(ctx); err != nil || c == nil || d.lists.Site == nil {
		return err
	}
	return d.lists.Prepare(ctx, c)
}

func (d *liveDomain) knowledge() (*trust.Set, *crl.Shelf) {
	if d.lists.Site == nil {
		return nil, nil
	}
	return d.lists.Knowledge()
}
