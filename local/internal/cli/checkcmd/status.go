package checkcmd

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/activity"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/console"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/survey"
	"github.com/vpkiaas/vpki/local/internal/words"
)

// surveyor is what `vpki status` and `vpki console` share.
type surveyor struct {
	*cli.App
	survey.Options
	domain, prometheus string
	// keys are read once, since one may ask for its passphrase.
	keys []crypto.Signer
}

func newSurveyor(app *cli.App, cmd *cobra.Command) *surveyor {
	s := &surveyor{App: app}
	s.Activity = s.activity
	f := cmd.Flags()
	f.StringVar(&s.domain, "domain", "", "the domain, by default the first")
	f.DurationVar(&s.Within, "within", listing.Soon, "how soon an end is a problem")
	f.DurationVar(&s.Since, "since", 7*24*time.Hour, "how far back reports go")
	f.StringVar(&s.prometheus, "prometheus", "", "the `URL` of a Prometheus that has the domain's metrics; a local stack needs none")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		s.Flags = cli.Again(cmd, "dir", "url", "root", "key", "domain")
		s.keys, err = app.KeysAtHand(cmd.Context(), s.domain)
		return err
	}
	return s
}

// site takes a local domain's directory from its ceremony, which is there when the LTCA is
// not, and is what the authorities ought to have.
func (s *surveyor) site(ctx context.Context) (at *site.Site, err error) {
	if d := s.LocalDirectory(s.domain); d != nil && s.URL == "" {
		return site.Of(s.Impatient(), d, s.keys), nil
	}
	if at, err = s.Open(ctx, s.domain, s.keys); err != nil {
		return nil, fmt.Errorf("%w; every authority serves the directory, so another's --url may answer", err)
	}
	return site.Of(s.Impatient(), at.Domain, s.keys), nil
}

func (s *surveyor) activity(ctx context.Context, domain string, now time.Time) (*activity.Series, error) {
	if s.prometheus != "" {
		return activity.Queried(ctx, s.prometheus, domain, now)
	}
	m, err := site.ReadManifest(s.Dir)
	if err != nil || m.Activity == "" || s.URL != "" && m.DomainAt(s.URL) == "" {
		return nil, errors.New("no metrics are at hand; --prometheus names a server that has them")
	}
	return activity.Recorded(m.Activity, domain, now)
}

func (s *surveyor) take(ctx context.Context) (*survey.Survey, error) {
	at, err := s.site(ctx)
	if err != nil {
		return nil, err
	}
	return survey.Take(ctx, at, s.Options)
}

// await returns once the authorities are healthy, or when the time is up.
func (s *surveyor) await(ctx context.Context, wait time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for pause := 100 * time.Millisecond; ctx.Err() == nil; pause = min(2*pause, 5*time.Second) {
		if at, err := s.site(ctx); err == nil && len(survey.Glance(ctx, at, s.Options).Problems) == 0 {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// Status returns `vpki status`.
func Status(app *cli.App) *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use: "status", Short: "Show how a running domain is, and fail if something is wrong", Args: cobra.NoArgs,
		Long: `Show each authority's health, what expires when and the revocation lists. With an
operator's key it also shows pending revocations, reports and flagged vehicles.
It fails if an authority is down or has another directory, a list cannot be
fetched, something expires soon, or a revocation has waited for ten minutes.`,
		Example: "  vpki status\n  vpki status --url https://ltca.example --root root.pem --key operator-1.key",
	}
	s := newSurveyor(app, cmd)
	cmd.Flags().DurationVar(&wait, "wait", 0, "first wait this long for all authorities to be healthy, as after a ceremony")
	cmd.Flags().Uint64Var(&s.Serial, "serial", 0, "the least serial that their directory must have")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s.await(cmd.Context(), wait)
		found, err := s.take(cmd.Context())
		if err != nil {
			return err
		}
		if err := app.Print(cmd, found, "%s", found); err != nil || len(found.Problems) == 0 {
			return err
		}
		return fmt.Errorf("%s:\n  %s", words.Count(len(found.Problems), "problem"), strings.Join(found.Problems, "\n  "))
	}
	return cmd
}

// Console returns `vpki console`.
func Console(app *cli.App) *cobra.Command {
	var port uint16
	cmd := &cobra.Command{
		Use: "console", Short: "Show the status as a read-only web page on this machine, until interrupted", Args: cobra.NoArgs,
		Example: "  vpki console\n  vpki console --url https://ltca.example --root root.pem --key operator-1.key",
	}
	s := newSurveyor(app, cmd)
	cmd.Flags().Uint16Var(&port, "port", 0, "the port on 127.0.0.1, by default a free one")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := console.Listen(cmd.Context(), port, s.take)
		if err != nil {
			return err
		}
		if err := app.Print(cmd, map[string]string{"url": c.URL()}, "Open this link, which works once:\n  %s\nCtrl-C stops the console.", c.URL()); err != nil {
			return err
		}
		return c.Serve(cmd.Context())
	}
	return cmd
}
