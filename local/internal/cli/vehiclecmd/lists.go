package vehiclecmd

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

const updated = "Updated the directories and CRLs."

func updateCommand(app *cli.App) *cobra.Command {
	var from string
	var underPseudonym bool
	ahead := vehicle.DefaultAhead
	fetch := with(app, online(app, func(cmd *cobra.Command, car *vehicle.Vehicle) (err error) {
		if underPseudonym {
			err = car.UpdateUnderPseudonym(cmd.Context())
		} else {
			err = car.UpdateFor(cmd.Context(), ahead)
		}
		if err != nil {
			return err
		}
		held, _ := car.Status() // It is good even if a key could not be erased.
		result := struct {
			Updated bool      `json:"updated"`
			Until   time.Time `json:"lists_until"`
		}{true, held.ListsUntil.UTC().Truncate(time.Second)}
		return app.Print(cmd, result, "%s They reach to %s.", updated, result.Until.Format(time.RFC3339))
	}))
	cmd := &cobra.Command{
		Use: "update CAR", Short: "Fetch what is new in the directories and CRLs, or take another vehicle's CRLs", Args: cobra.ExactArgs(1),
		Example: "  vpki vehicle update car --ahead 12h\n  vpki vehicle update car --from lists.bin\n  vpki vehicle update car --from http://127.0.0.1:8300",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case ahead < 0 || ahead > crl.MaxAhead:
				return fmt.Errorf("--ahead is from 0s to %.0fh", crl.MaxAhead.Hours())
			case cmd.Flags().Changed("from"):
				return takeLists(app, cmd, args, from)
			}
			return fetch(cmd, args)
		},
	}
	f := cmd.Flags()
	f.DurationVar(&ahead, "ahead", ahead, "how long the vehicle may drive without a network, up to 24h")
	f.StringVar(&from, "from", "", "take the CRLs from a `file`, from - or from a roadside unit's URL, and ask no authority")
	f.BoolVar(&underPseudonym, "under-pseudonym", false, "show the present pseudonym to its PCA, and get the whole CRLs")
	cmd.MarkFlagsMutuallyExclusive("ahead", "from", "under-pseudonym")
	return cmd
}

func isURL(place string) bool {
	return strings.HasPrefix(place, "http://") || strings.HasPrefix(place, "https://")
}

func takeLists(app *cli.App, cmd *cobra.Command, args []string, from string) (err error) {
	var source io.ReadCloser
	if isURL(from) {
		source, err = askRoadside(cmd.Context(), http.MethodGet, from, nil)
	} else {
		source, err = input.Open(cmd.Context(), from)
	}
	if err != nil {
		return err
	}
	defer source.Close()
	pieces, done, err := onboard.Spool(source)
	if err != nil {
		return err
	}
	defer done()
	return with(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
		taken, err := onboard.Take(car, pieces)
		if err != nil {
			return fmt.Errorf("%q: %w", from, err)
		}
		return printTaken(app, cmd, "The vehicle", taken)
	})(cmd, args)
}

func printTaken(app *cli.App, cmd *cobra.Command, who string, t onboard.Taken) error {
	state := "fresh"
	if t.Stale != "" {
		state = "stale: " + strings.Trim(fmt.Sprintf("%.300q", t.Stale), `"`)
	}
	return app.Print(cmd, t, "%s kept %d of %s. Its lists are %s.", who, t.Kept, words.Count(t.Kept+t.Skipped, "piece"), state)
}

func shareCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "share CAR FILE|URL", Short: "Hand a vehicle's CRLs on, as a new file, to - or to a roadside unit", Args: cobra.ExactArgs(2),
		Example: "  vpki vehicle share car lists.bin\n  vpki vehicle share car http://127.0.0.1:8300",
		RunE: beside(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
			to, pieces := cmd.Flags().Arg(1), 0
			write := func(w io.Writer) (err error) {
				if pieces, err = car.ShareLists(w); err == nil && pieces == 0 {
					err = errors.New("the vehicle has no piece of a CRL yet: update it first")
				}
				return err
			}
			switch {
			case to == "-":
				app.Printed = true
				return write(cmd.OutOrStdout())
			case isURL(to):
				return handOver(app, cmd, to, write)
			}
			if err := atomicfile.CreateFrom(to, write); err != nil {
				return err
			}
			return app.Print(cmd, map[string]int{"pieces": pieces}, "Wrote %s to %q.", words.Count(pieces, "piece"), to)
		}),
	}
}

func handOver(app *cli.App, cmd *cobra.Command, url string, write func(io.Writer) error) error {
	r, w := io.Pipe()
	go func() { _ = w.CloseWithError(write(w)) }()
	reply, err := askRoadside(cmd.Context(), http.MethodPost, url, r)
	if err != nil {
		return err
	}
	defer reply.Close()
	var taken onboard.Taken
	if err := json.NewDecoder(io.LimitReader(reply, maxAnswerBytes)).Decode(&taken); err != nil {
		return fmt.Errorf("%q does not answer as a roadside unit does", url)
	}
	return printTaken(app, cmd, "The roadside unit", taken)
}

const maxAnswerBytes = 4 << 10

// askRoadside returns the body of a reply with status 200.
func askRoadside(ctx context.Context, method, url string, body io.Reader) (io.ReadCloser, error) {
	url = strings.TrimSuffix(strings.TrimSuffix(url, "/"), onboard.PathLists) + onboard.PathLists
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	client := &http.Client{Timeout: onboard.HandOverTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var refusal problem.Error
	_ = json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(&refusal) // Without a document, the status says it.
	return nil, fmt.Errorf("%q answered %d: %q", url, response.StatusCode, cmp.Or(refusal.Detail, http.StatusText(response.StatusCode)))
}
