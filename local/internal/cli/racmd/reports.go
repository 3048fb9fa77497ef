package racmd

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/wire"
)

func (r *ra) report() *cobra.Command {
	var note string
	cmd := &cobra.Command{
		Use: "report FILE", Short: "Report a suspicious message with a misbehaviour detector's key", Args: cobra.ExactArgs(1),
		Example: "  vpki ra report message.oer --note 'two places at once'",
		RunE: r.onMessage(func(cmd *cobra.Command, s *site.Site, message []byte) error {
			detector, err := s.Signer(wire.Role_ROLE_DETECTOR)
			if err != nil {
				return err
			}
			v, err := transport.Call(cmd.Context(), s.Client, s.Domain.RA(), wire.RouteReport, detector, &wire.ReportRequest{Message: message, Note: note})
			if err != nil {
				return err
			}
			return r.Print(cmd, verdictOf(v), "Reported. The pseudonym is %s.", verdictOf(v))
		}),
	}
	cmd.Flags().StringVar(&note, "note", "", fmt.Sprintf("what is wrong with it, in up to %d bytes", wire.MaxNoteBytes))
	return cmd
}

type reportList struct {
	Reports []report `json:"reports"`
}

type report struct {
	ID       string `json:"id"`
	Received string `json:"received"`
	Detector string `json:"detector,omitempty"`
	Note     string `json:"note"`
	Message  []byte `json:"message"`
	// Verdict is absent if the RA could not validate the pseudonym at the time.
	Verdict *verdict `json:"verdict,omitempty"`
}

func (r *ra) reports() *cobra.Command {
	var since time.Duration
	var id, out string
	cmd := &cobra.Command{
		Use: "reports", Short: "List reported messages, oldest first", Args: cobra.NoArgs,
		Long:    "List reported messages, oldest first. Each is shown in base64, which the other commands read.",
		Example: "  vpki ra reports --since 24h\n  vpki ra reports --id 5c1f09aa --out message.oer",
		RunE: r.online(func(cmd *cobra.Command, s *site.Site, _ []string) error {
			var from time.Time
			if cmd.Flags().Changed("since") {
				if since <= 0 {
					return errors.New("--since must be positive")
				}
				from = s.Client.Now().Add(-since)
			}
			reports, err := operator.Reports(cmd.Context(), s, from)
			if err != nil {
				return err
			}
			reports = slices.DeleteFunc(reports, func(kept *wire.Report) bool {
				return !strings.HasPrefix(hex.EncodeToString(kept.GetId()), strings.ToLower(id))
			})
			if out != "" {
				return r.saveReported(cmd, reports, out)
			}
			list := reportList{Reports: []report{}}
			var lines []string
			for _, kept := range reports {
				shown := report{
					ID: hex.EncodeToString(kept.GetId()), Received: wire.Stamp(kept.GetReceived()),
					Detector: kept.GetDetector(), Note: kept.GetNote(), Message: kept.GetMessage(),
				}
				status := "not validated"
				if kept.GetVerdict() != nil {
					v := verdictOf(kept.GetVerdict())
					shown.Verdict, status = &v, v.String()
				}
				list.Reports = append(list.Reports, shown)
				lines = append(lines, fmt.Sprintf("%.16s of %s from %s: %q. The pseudonym is %s.\n  %s",
					shown.ID, shown.Received, cmp.Or(shown.Detector, "a vehicle"), shown.Note, status, base64.StdEncoding.EncodeToString(shown.Message)))
			}
			return r.Print(cmd, list, "%s", cmp.Or(strings.Join(lines, "\n"), "There are no reports."))
		}),
	}
	cmd.Flags().DurationVar(&since, "since", 0, "only this far back, by default all that are kept")
	cmd.Flags().StringVar(&id, "id", "", "only the report whose ID begins so")
	cmd.Flags().StringVar(&out, "out", "", "a new file for that report's message")
	return cmd
}

func (r *ra) saveReported(cmd *cobra.Command, reports []*wire.Report, path string) error {
	if len(reports) != 1 {
		return fmt.Errorf("--out takes one report, and %d match: give its --id", len(reports))
	}
	if there, _ := input.Own(path, input.Key); !bytes.Equal(there, reports[0].GetMessage()) {
		if err := atomicfile.Create(path, reports[0].GetMessage()); err != nil {
			return err
		}
	}
	return r.Print(cmd, map[string]string{"message": path}, "Wrote %s.", path)
}
