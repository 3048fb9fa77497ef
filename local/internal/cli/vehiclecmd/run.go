package vehiclecmd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// event is one line of `vpki vehicle run`.
type event struct {
	Time    time.Time       `json:"time"`
	Issued  int             `json:"issued,omitempty"`
	Updated bool            `json:"updated,omitempty"`
	Failure string          `json:"failure,omitempty"`
	OffAir  *onboard.OffAir `json:"off_air,omitempty"`
	Warning string          `json:"warning,omitempty"`
}

// troublePause is how often the keeper tries again after an error that would end
// it, while its socket keeps it running. An update that is due comes sooner.
const troublePause = 10 * time.Minute

func runCommand(app *cli.App) *cobra.Command {
	var k vehicle.Keeper
	var s socket
	cmd := &cobra.Command{
		Use: "run CAR", Short: "Keep a vehicle stocked, renewed and up to date until interrupted", Args: cobra.ExactArgs(1),
		Long: `Refill ahead of need and fetch the CRLs, both at random times, renew the LTC, and
erase expired keys. Without a network it keeps trying. It holds the folder only
while it works, so other commands can use the vehicle beside it. With --socket it
also signs, verifies and reports for other programs, over HTTP. With --roadside it
hands CRLs to and from passing vehicles. Under --json it prints one object a line.`,
		Example: "  vpki vehicle run car --ahead 12h\n  vpki vehicle run car --socket car.sock",
		RunE: func(cmd *cobra.Command, args []string) error {
			if k.Ahead < time.Minute || k.Ahead > 14*24*time.Hour {
				return errors.New("--ahead is from 1m to 336h")
			}
			stop, err := s.serve(app, cmd, args[0])
			if err != nil {
				return err
			}
			defer stop()
			for ctx, first := cmd.Context(), true; ctx.Err() == nil; first = false {
				tended, err := step(cmd, args[0], &k)
				if ctx.Err() != nil {
					break // A request that was cut short is saved, and the next run finishes it.
				}
				// A car that gets no more tickets must still hear its neighbours. Only a
				// mistake that shows at the start ends the socket.
				if err != nil && s.car != nil && (!first || s.barred()) {
					tended.Failure = errors.Join(err, tended.Failure)
					tended.Wait = cmp.Or(tended.Wait, troublePause)
					err = nil
				}
				if err := errors.Join(err, report(app, cmd, tended)); err != nil {
					return err
				}
				select {
				case <-time.After(tended.Wait):
				case <-ctx.Done():
				case err := <-s.failed:
					return err
				}
			}
			return nil
		},
	}
	cmd.Flags().DurationVar(&k.Ahead, "ahead", vehicle.DefaultAhead, "the least stock to hold; it holds up to twice as much")
	bindSource(cmd, &k.Refill)
	s.bind(cmd)
	return cmd
}

func step(cmd *cobra.Command, dir string, k *vehicle.Keeper) (vehicle.Tended, error) {
	// The keeper does the retrying, with the folder free in between.
	car, err := vehicle.Open(dir, transport.Client{Patience: transport.NoRetry})
	if errors.Is(err, vehicle.ErrLocked) {
		return vehicle.Tended{Wait: time.Second}, nil
	}
	if err != nil {
		return vehicle.Tended{}, err
	}
	defer car.Close()
	return k.Step(cmd.Context(), car)
}

func report(app *cli.App, cmd *cobra.Command, t vehicle.Tended) error {
	e := event{Time: time.Now().UTC().Truncate(time.Second), Issued: t.Issued, Updated: t.Updated, OffAir: onboard.OffAirOf(t.OffAir), Warning: t.Warning}
	var said []string
	if t.Issued > 0 {
		said = append(said, fmt.Sprintf("Got %d pseudonyms.", t.Issued))
	}
	if t.Updated {
		said = append(said, updated)
	}
	if t.Failure != nil {
		if e.Failure = t.Failure.Error(); !errors.Is(t.Failure, t.OffAir) {
			said = append(said, fmt.Sprintf("Will try again: %q", e.Failure))
		}
	}
	if t.OffAir != nil {
		said = append(said, e.OffAir.String()+".")
	}
	if t.Warning != "" {
		said = append(said, "Warning: "+t.Warning+".")
	}
	if said == nil {
		return nil
	}
	if app.JSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(e)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), e.Time.Format(time.RFC3339), strings.Join(said, " "))
	return err
}
