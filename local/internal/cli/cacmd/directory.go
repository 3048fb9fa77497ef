package cacmd

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/spec"
	"github.com/vpkiaas/vpki/shared/wire"
)

// directoryCommands change whom and what a directory lists.
func (a *ca) directoryCommands() []*cobra.Command {
	var name string
	addMember := a.editing("add-member ROLE KEY", "List an oem, operator or detector", "add-member operator operator-4.key.pub", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		m, err := spec.Member(cmd.Context(), args[0], args[1], strings.TrimPrefix(name, a.domain+"/"))
		if err != nil {
			return err
		}
		a.advise("Have its owner confirm the key's SHA-256. `vpki ca keygen` prints it, and so does `openssl pkey -in KEY -pubout -outform DER | sha256sum`.", "")
		return c.AddMember(cmd.Context(), a.domain, m)
	})
	addMember.Flags().StringVar(&name, "name", "", "its name, by default that of the key's file up to the first dot")
	return []*cobra.Command{addMember,
		a.editing("publish", "Sign the directory for another year", "publish", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.Publish(cmd.Context(), a.domain)
		}),
		a.editing("trust OFFER", "Cross-certify another domain", "trust c.offer", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			offer, err := read(cmd, args[0], spec.Offer)
			if err != nil {
				return err
			}
			a.advise("Compare that root's fingerprint with its custodians, over a second channel.", "")
			a.advise("Trust holds once they have trusted this domain's offer too", "offer")
			return c.Trust(cmd.Context(), a.domain, offer)
		}),
		a.editing("distrust DOMAIN", "Withdraw a cross-certification", "distrust c", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			return c.Distrust(cmd.Context(), a.domain, args[0])
		}),
		a.editing("add-pca NAME URL KMS-KEY", "Give the domain another PCA", "add-pca pca-2 https://pca-2.example projects/P/locations/L/keyRings/R/cryptoKeys/K", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			if a.isKept() {
				return errors.New("a kept domain runs only the PCAs that it was made with, and revocations would wait for this one")
			} else if a.stack != nil {
				a.advise("The local stack does not start this PCA, and revocations wait for it. Run it with these variables", "settings "+args[0])
			}
			if err := spec.CheckKMSKey(args[2]); err != nil {
				return err
			}
			return c.AddPCA(cmd.Context(), a.domain, args[0], args[1], args[2])
		}),
		a.editing("retire MEMBER", "Stop a member's key from signing anything new", "retire operator-1", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			return c.Retire(cmd.Context(), a.domain, args[0])
		}),
		a.editing("profile FILE", "Set the permissions, region and strictness of new pseudonyms", "profile etsi.json", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			profile, err := read(cmd, args[0], spec.Profile)
			if err != nil {
				return err
			}
			return c.AddProfile(cmd.Context(), a.domain, profile)
		}),
	}
}

// read gives what parse makes of a JSON file.
func read[T *wire.Peer | *wire.Profile | ceremony.DomainSpec](cmd *cobra.Command, path string, parse func(*jsonfile.File) (T, error)) (none T, _ error) {
	text, err := cli.ReadText(cmd, path)
	if err != nil {
		return none, err
	}
	f, err := jsonfile.Parse(input.Name(path), text)
	if err != nil {
		return none, err
	}
	f.Warn = func(warning error) { cmd.PrintErrln("Warning:", warning) }
	return parse(f)
}
