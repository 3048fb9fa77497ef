package cacmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
)

// keyCommands replace keys and void them.
func (a *ca) keyCommands() []*cobra.Command {
	var in time.Duration
	rotate := a.editing("rotate AUTHORITY", "Give an authority a new key and secret", "rotate pca --in 24h", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		return c.Rotate(cmd.Context(), a.domain, args[0], time.Now().Add(in))
	})
	rotate.Flags().DurationVar(&in, "in", 24*time.Hour, "when it starts to sign; all must have the new directory by then")

	var generation uint32
	evict := a.editing("evict AUTHORITY", "Void a PCA, or one key of an authority", "evict pca-2", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		return c.Evict(cmd.Context(), a.domain, args[0], generation)
	})
	evict.Flags().Uint32Var(&generation, "generation", 0, "only this key")

	return []*cobra.Command{rotate, evict,
		a.sitting("rotate-root", "Replace the root with one that it endorses", "rotate-root", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.RotateRoot(cmd.Context())
		}),
		a.sitting("reseal", "Seal all keys under their KMS keys' primary versions", "reseal", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			return c.Reseal(cmd.Context())
		}),
	}
}

func (a *ca) keygenCommand() *cobra.Command {
	return newCommand("keygen FILE", "Make an OEM's, operator's or detector's key, and FILE.pub", "keygen operator-1.key", func(cmd *cobra.Command, args []string) error {
		if _, err := keyfile.Create(args[0], nil); err != nil {
			return err
		}
		return a.Print(cmd, map[string]string{"public": args[0] + ".pub"}, "Wrote %s and %[1]s.pub.", args[0])
	})
}
