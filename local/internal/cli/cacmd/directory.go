package cacmd

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/wire"
)

// directoryCommands change whom and what a directory lists.
func (a *ca) directoryCommands() []*cobra.Command {
	return []*cobra.Command{
		a.editing("publish", "Sign the directory for another year", "publish", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.Publish(cmd.Context(), a.domain)
		}),
		a.editing("trust OFFER", "Cross-certify another domain", "trust c.offer", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			offer := new(wire.Peer)
			if err := readJSON(cmd, args[0], "an offer", offer); err != nil {
				return err
			}
			return c.Trust(cmd.Context(), a.domain, offer)
		}),
		a.editing("distrust DOMAIN", "Withdraw a cross-certification", "distrust c", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			return c.Distrust(cmd.Context(), a.domain, args[0])
		}),
		a.editing("add-pca NAME URL KMS-KEY", "Give the domain another PCA", "add-pca pca-2 https://pca-2.example projects/P/locations/L/keyRings/R/cryptoKeys/K", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			if a.kept {
				return errors.New("a kept domain runs only the PCAs that it was made with, and revocations would wait for this one")
			}
			return c.AddPCA(cmd.Context(), a.domain, args[0], args[1], args[2])
		}),
		a.editing("add-member ROLE KEY", "List an oem, operator or detector, named after its key's file", "add-member operator operator-4.key.pub", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			m, err := member{Role: args[0], Key: args[1]}.listed()
			if err != nil {
				return err
			}
			return c.AddMember(cmd.Context(), a.domain, m)
		}),
		a.editing("retire MEMBER", "Stop a member's key from signing anything new", "retire operator-1", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			return c.Retire(cmd.Context(), a.domain, args[0])
		}),
		a.editing("profile FILE", "Set the permissions, region and strictness of new pseudonyms", "profile etsi.json", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
			profile := new(wire.Profile)
			if err := readJSON(cmd, args[0], "a profile", profile); err != nil {
				return err
			}
			return c.AddProfile(cmd.Context(), a.domain, profile)
		}),
	}
}

func readJSON(cmd *cobra.Command, path, what string, m proto.Message) error {
	text, err := cli.ReadText(cmd, path)
	if err != nil {
		return err
	}
	if err := protojson.Unmarshal(text, m); err != nil {
		return fmt.Errorf("%s is not %s: %w", path, what, err)
	}
	return nil
}
