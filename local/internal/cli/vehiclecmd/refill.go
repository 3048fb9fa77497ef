package vehiclecmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

func refillCommand(app *cli.App) *cobra.Command {
	var r vehicle.Refill
	cmd := &cobra.Command{
		Use: "refill CAR", Short: "Get pseudonyms from where the vehicle's tickets end, in whole periods", Args: cobra.ExactArgs(1),
		Example: "  vpki vehicle refill car --for 8h\n  vpki vehicle refill car --count 100 --keys listed --domain b",
		RunE: with(app, online(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
			if cmd.Flags().Changed("count") && r.Count < 1 || cmd.Flags().Changed("for") && r.For <= 0 {
				return errors.New("--count and --for must be positive")
			}
			bar := app.Progress(1, "refilling")
			r.Progress = bar.Set
			issued, err := car.Refill(cmd.Context(), r)
			bar.Close()
			if err != nil {
				return err
			}
			return printStatus(app, cmd, car, issued)
		})),
	}
	f := cmd.Flags()
	f.IntVar(&r.Count, "count", 0, "at least this many pseudonyms")
	f.DurationVar(&r.For, "for", 0, "pseudonyms for at least this long, by default one period; up to 35 days ahead")
	bindSource(cmd, &r)
	cmd.MarkFlagsMutuallyExclusive("count", "for")
	return cmd
}

// bindSource adds the flags that say where pseudonyms come from, and of which kind.
func bindSource(cmd *cobra.Command, r *vehicle.Refill) {
	(*cli.Listed)(&r.Listed).Bind(cmd)
	cmd.Flags().StringVar(&r.Domain, "domain", "", "a trusted domain to roam in")
	cmd.Flags().StringVar(&r.PCA, "pca", "", "which of the domain's PCAs, by default any")
	cmd.PreRunE = func(*cobra.Command, []string) error { return cli.BareName(&r.PCA, &r.Domain) }
}
