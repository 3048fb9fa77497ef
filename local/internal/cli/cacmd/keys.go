package cacmd

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// lately is how long after a rotation the next one is taken for a slip.
const lately = time.Hour

// keyCommands replace keys and void them.
func (a *ca) keyCommands() []*cobra.Command {
	return []*cobra.Command{a.rotateCommand(), a.evictCommand(), a.rotateRootCommand(), a.etsiCommand(),
		a.sitting("reseal", "Seal all keys under their KMS keys' primary versions", "reseal", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
			a.advise("Leave the earlier KMS versions enabled until this is deployed and backed up.", "")
			return c.Reseal(cmd.Context())
		}),
	}
}

func (a *ca) rotateCommand() *cobra.Command {
	var in time.Duration
	var again bool
	cmd := a.editing("rotate AUTHORITY", "Give an authority a new key and secret", "rotate pca --in 24h", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		d, err := c.Domain(a.domain)
		if err != nil {
			return err
		}
		authority, err := d.Authority(trust.ID(a.domain, args[0]))
		if err != nil {
			return err
		}
		now, newest := time.Now(), authority.Keys[len(authority.Keys)-1]
		switch {
		case !again && newest.Generation > 1 && now.Sub(wire.Time(newest.SignsFrom)) < lately:
			return fmt.Errorf("%s has been rotated already, to key %d, which signs from %s; for yet another key, add --again", authority.ID, newest.Generation, wire.Stamp(newest.SignsFrom))
		case in > 0 && now.Add(in).Unix() > newest.End():
			return fmt.Errorf("key %d of %s ends at %s, before the new one would sign: give a shorter --in", newest.Generation, authority.ID, wire.Stamp(newest.End()))
		}
		for _, k := range authority.Keys {
			if !k.Evicted && now.Unix() < k.End() {
				a.advise(fmt.Sprintf("Only if key %d is compromised", k.Generation), fmt.Sprintf("evict %s --generation %d", args[0], k.Generation))
			}
		}
		return c.Rotate(cmd.Context(), a.domain, args[0], now.Add(in))
	})
	cmd.Flags().DurationVar(&in, "in", ceremony.Notice, "when it starts to sign; all must have the new directory by then")
	cmd.Flags().BoolVar(&again, "again", false, "also if the newest key waits, or has signed for less than an hour")
	return cmd
}

func (a *ca) evictCommand() *cobra.Command {
	var generation uint32
	cmd := a.editing("evict AUTHORITY", "Void one key of an authority, or a whole PCA", "evict pca --generation 1\n  vpki ca evict pca-2", func(cmd *cobra.Command, c *ceremony.Ceremony, args []string) error {
		if cmd.Flags().Changed("generation") && generation == 0 {
			return errors.New("generations count from 1, and `vpki ca status` lists them; to evict a whole PCA, leave --generation out")
		}
		return c.Evict(cmd.Context(), a.domain, args[0], generation)
	})
	cmd.Flags().Uint32Var(&generation, "generation", 0, "only this key, as the status numbers it")
	return cmd
}

func (a *ca) rotateRootCommand() *cobra.Command {
	var again bool
	cmd := a.sitting("rotate-root", "Replace the root with one that it endorses", "rotate-root", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
		domains, err := c.Domains()
		if err != nil {
			return err
		}
		for _, d := range domains {
			// A root's start is known to the hour.
			if made := d.Root().Certificate.NotBefore.Add(ceremony.Backdate); !again && len(d.Roots) > 1 && time.Since(made) < lately+time.Hour {
				return fmt.Errorf("the root has just been rotated, to root %d; for yet another, add --again", len(d.Roots))
			}
		}
		a.advise("Hand root.pem on whole, and send each peer a new offer", "offer")
		return c.RotateRoot(cmd.Context())
	})
	cmd.Flags().BoolVar(&again, "again", false, "also if the root is less than two hours old")
	return cmd
}
