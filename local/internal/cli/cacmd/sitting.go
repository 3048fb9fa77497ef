package cacmd

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/shared/sealed"
)

const rehearsalNote = "This root is a REHEARSAL: anyone with its folder has its keys, and no deployed function can open them."

var errDryRun = errors.New("a dry run")

// editing is a command that changes one domain.
func (a *ca) editing(use, short, example string, do action) *cobra.Command {
	return a.sitting(use, short, example, a.inDomain(do))
}

// sitting is a command that opens the root's key.
func (a *ca) sitting(use, short, example string, do action) *cobra.Command {
	return a.changing(a.newCommand(use, short, example, func(cmd *cobra.Command, args []string) error {
		done, err := a.findFolder(true)
		if err != nil {
			return err
		}
		defer done()
		if _, err := ceremony.Open(a.folder, nil, time.Now); err != nil {
			return err
		}
		return a.sit(cmd, func(c *ceremony.Ceremony) error { return do(cmd, c, args) })
	}))
}

func (a *ca) changing(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&a.dryRun, "dry-run", false, "print what would change, and change nothing")
	cmd.Flags().BoolVarP(&a.yes, "yes", "y", false, "do not ask before what cannot be undone")
	return cmd
}

// outcome is what a sitting did.
type outcome struct {
	Serial  uint64            `json:"serial,omitempty"`
	Serials map[string]uint64 `json:"serials"`
	DryRun  bool              `json:"dry_run"`
	Changes []listing.Change  `json:"changes"`
	Next    []string          `json:"next"`

	// published names the domains that have a new directory.
	published []string
}

// sit makes a change with the KMS at hand, has it reviewed, and reports it.
func (a *ca) sit(cmd *cobra.Command, do func(*ceremony.Ceremony) error) error {
	endpoint := a.endpoint
	if a.rehearsal != "" {
		service, err := emulator.StartKMSFrom([]byte(a.rehearsal))
		if err != nil {
			return err
		}
		defer service.Close()
		service.TakeAnyName()
		endpoint = service.Endpoint()
	}
	kms, err := sealed.Dial(cmd.Context(), endpoint)
	if err != nil {
		if endpoint == "" {
			err = fmt.Errorf("%w; sign in with gcloud or, to try a ceremony without Google Cloud, begin it with `vpki ca init --rehearse`", err)
		}
		return err
	}
	defer kms.Close()
	o, c := &outcome{DryRun: a.dryRun, Changes: []listing.Change{}, Next: []string{}}, ceremony.At(a.folder, kms, time.Now)
	c.Review = func(before, after ceremony.Domains) error {
		o.compare(before, after, a.domain)
		return a.approve(cmd, o)
	}
	switch err := do(c); {
	case errors.Is(err, errDryRun):
		return a.Print(cmd, o, "A dry run, so nothing has changed. Without --dry-run:%s", o.describe())
	case errors.Is(err, ceremony.ErrSame):
		domains, _ := c.Domains() // It has just been read.
		o.Serial, o.Serials = serials(domains)[a.domain], serials(domains)
		return a.Print(cmd, o, "Nothing has changed: %v.", err)
	case err != nil:
		return err
	}
	o.Next = slices.Concat(a.advised(cmd, o), a.rollout(cmd, o))
	steps := "Next:"
	if a.rehearsal != "" {
		steps = rehearsalNote + "\nNext, if it were real:"
	}
	for i, step := range o.Next {
		steps += fmt.Sprintf("\n  %d. %s", i+1, step)
	}
	return a.Print(cmd, o, "Changed:%s\n%s", o.describe(), steps)
}

func serials(domains ceremony.Domains) map[string]uint64 {
	all := map[string]uint64{}
	for name, d := range domains {
		all[name] = d.Directory.GetSerial()
	}
	return all
}

func (o *outcome) compare(before, after ceremony.Domains, domain string) {
	o.Serial, o.Serials = serials(after)[domain], serials(after)
	for _, name := range slices.Sorted(maps.Keys(after)) {
		if serials(before)[name] == o.Serials[name] {
			continue
		}
		o.published = append(o.published, name)
		for _, change := range listing.Changes(before[name], after[name], time.Now()) {
			if !slices.Contains(o.Changes, change) { // Domains share their root.
				o.Changes = append(o.Changes, change)
			}
		}
	}
	if o.published == nil { // Only resealing signs no directory.
		o.published = slices.Sorted(maps.Keys(after))
		o.Changes = append(o.Changes, listing.Change{Text: "All keys are sealed again, under their KMS keys' primary versions. No directory changes."})
	}
}

func (o *outcome) describe() (text string) {
	for _, change := range o.Changes {
		if text += "\n  " + change.Text; change.Final {
			text += " This cannot be undone."
		}
	}
	return text
}

// approve stops a dry run, and asks a person before what is final.
func (a *ca) approve(cmd *cobra.Command, o *outcome) error {
	if a.dryRun {
		return errDryRun
	}
	if a.yes || !cli.OnTerminal() || !slices.ContainsFunc(o.Changes, func(c listing.Change) bool { return c.Final }) {
		return nil
	}
	cmd.PrintErrf("About to change %s:%s\n", a.folder, o.describe())
	if agreed, err := cli.Agrees(cmd.Context(), "Go on?"); err != nil || !agreed {
		return errors.Join(errors.New("nothing has changed"), err)
	}
	return nil
}
