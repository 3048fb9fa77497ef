// Package measurecmd holds the commands that measure a domain, and the one that
// plans a deployment from their figures.
package measurecmd

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/bench"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/stack"
)

// Bench returns `vpki bench`.
func Bench(app *cli.App) *cobra.Command {
	var embedded, quick bool
	cmd := &cobra.Command{
		Use: "bench", Short: "Measure the CPU time of a pseudonym and of a message, beside OpenSSL's", Args: cobra.NoArgs,
		Example: "  vpki bench\n  vpki bench --json > costs.json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := os.MkdirTemp("", "vpki-bench-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(dir)
			bar := app.Progress(6, "starting")
			defer bar.Close()
			o := bench.Options{Pseudonyms: 20_000, InFlight: 80, Progress: func(step string) { bar.Describe(step); bar.Add(1) }}
			if quick {
				o.Pseudonyms, o.InFlight = 2000, 2
			}
			if o.Stack, err = stack.InProcesses(stack.Options{Dir: dir, Embedded: embedded}); err != nil {
				return err
			}
			r, err := bench.Run(cmd.Context(), o)
			if err != nil {
				return err
			}
			bar.Close()
			return app.Print(cmd, r, "%s", describeBench(r, o))
		},
	}
	cli.BindEmbedded(cmd, &embedded)
	cmd.Flags().BoolVar(&quick, "quick", false, "a tenth of the work, for rough figures")
	return cmd
}

func describeBench(r *bench.Result, o bench.Options) string {
	var text strings.Builder
	row := func(name, format string, k bench.Kinds) {
		fmt.Fprintf(&text, "%-34s"+format+format+"\n", name, k.Derived, k.Listed)
	}
	fmt.Fprintf(&text, "%s; %s\n\n%-34s%9s%9s\n", r.Machine, r.Stores, "The PCA's process, for a pseudonym", "derived", "listed")
	row("CPU µs, at 100 a batch", "%9.1f", r.PCA)
	row("CPU µs, at 1,000 a batch", "%9.1f", r.PCAAt1000)
	if r.Yardstick > 0 {
		row(fmt.Sprintf("at 100, of OpenSSL's %.1f µs", r.Yardstick), "%9.2f", r.Ratio)
	}
	row("bytes received", "%9.1f", r.Bytes.Request)
	row("bytes sent", "%9.1f", bench.Kinds{Derived: r.Bytes.Reply, Listed: r.Bytes.Reply})
	fmt.Fprintf(&text, "\nA batch stores %.0f bytes. A ticket stores %.0f and takes the LTCA %.0f µs.\n", r.Bytes.BatchRows, r.Bytes.TicketRows, r.Ticket)
	fmt.Fprintf(&text, "A new PCA gives its first batch after %.0f ms.", r.Start)
	if r.Peak > 0 {
		fmt.Fprintf(&text, " With %d of the largest in flight it takes %.0f MiB.", o.InFlight, r.Peak)
	}
	fmt.Fprintf(&text, "\n\n%-34s%9s%14s", "A vehicle, for a whole CAM", "CPU µs", "of OpenSSL's")
	for _, line := range []struct {
		name      string
		us, ratio float64
	}{
		{"signing", r.Road.Sign, r.RoadRatio.Sign}, {"verifying a known neighbour's", r.Road.Receive, r.RoadRatio.Receive},
		{"  through Vehicle.Verify", r.Road.Verify, r.RoadRatio.Verify}, {"  in bursts of 64", r.Road.Burst, r.RoadRatio.Burst},
		{"  with one bad signature a burst", r.Road.Spoiled, r.RoadRatio.Spoiled},
	} {
		if fmt.Fprintf(&text, "\n%-34s%9.1f", line.name, line.us); r.Yardstick > 0 {
			fmt.Fprintf(&text, "%14.2f", line.ratio)
		}
	}
	if r.Yardstick == 0 {
		text.WriteString("\nInstall OpenSSL to see its time for one signature and one verification beside these.")
	}
	return text.String()
}
