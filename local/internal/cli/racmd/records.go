package racmd

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

type disclosureLog struct {
	Length  uint64     `json:"length"`
	Head    string     `json:"head"`
	Entries []logEntry `json:"entries"`
}

type logEntry struct {
	Sequence  uint64   `json:"sequence"`
	Time      string   `json:"time"`
	Action    string   `json:"action"`
	Recipient string   `json:"recipient"`
	TicketKey string   `json:"ticket_key,omitempty"`
	Signers   []string `json:"signers,omitempty"`
}

func (e logEntry) String() string {
	line := fmt.Sprintf("%4d  %s  %-8s  for %q", e.Sequence, e.Time, e.Action, e.Recipient)
	if e.TicketKey != "" {
		line += ", ticket " + e.TicketKey
	}
	if len(e.Signers) > 0 {
		line += fmt.Sprintf(", warrant of %q", e.Signers)
	}
	return line
}

func (r *ra) log() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use: "log AUTHORITY", Short: "Check, list and export an authority's log of disclosures", Args: cobra.ExactArgs(1),
		Example: "  vpki ra log ltca\n  vpki ra log pca --out pca-log.json",
		RunE: r.online(func(cmd *cobra.Command, s *site.Site, args []string) error {
			var entries []*wire.Disclosure
			var whole *wire.DisclosureList
			err := export(out, func() (_ proto.Message, err error) {
				entries, whole, err = operator.Log(cmd.Context(), s, args[0])
				return whole, err
			})
			if err != nil {
				return err
			}
			log := disclosureLog{Length: whole.GetLength(), Head: hex.EncodeToString(whole.GetHead()), Entries: []logEntry{}}
			if log.Length == 0 {
				return r.Print(cmd, log, "The log is empty.")
			}
			var text strings.Builder
			for _, e := range entries {
				shown := logEntry{
					Sequence: e.GetSequence(), Time: wire.Stamp(e.GetTime()), Action: warrant.ActionName(e.GetAction()),
					Recipient: e.GetRecipient(), TicketKey: hex.EncodeToString(e.GetTicketKey()), Signers: signers(e.GetWarrant().GetSignatures()),
				}
				log.Entries = append(log.Entries, shown)
				fmt.Fprintln(&text, shown)
			}
			return r.Print(cmd, log, "%sThe chain is unbroken up to its head, %s.", &text, log.Head)
		}),
	}
	cmd.Flags().StringVar(&out, "out", "", "a new file for the entries, exactly as they were hashed")
	return cmd
}

type flaggedList struct {
	Vehicles []flaggedVehicle `json:"vehicles"`
}

type flaggedVehicle struct {
	VehicleID string `json:"vehicle_id"`
	OEM       string `json:"oem"`
	Conflicts uint32 `json:"conflicts"`
	Revoked   bool   `json:"revoked"`
}

func (r *ra) flagged() *cobra.Command {
	return &cobra.Command{
		Use: "flagged", Short: "List vehicles that keep sending conflicting requests, as clones do", Args: cobra.NoArgs,
		Example: "  vpki ra flagged",
		RunE: r.online(func(cmd *cobra.Command, s *site.Site, _ []string) error {
			vehicles, err := operator.Flagged(cmd.Context(), s)
			if err != nil {
				return err
			}
			list := flaggedList{Vehicles: []flaggedVehicle{}}
			var lines []string
			for _, v := range vehicles {
				list.Vehicles = append(list.Vehicles, flaggedVehicle{v.GetId(), v.GetOem(), v.GetConflicts(), v.GetRevoked()})
				lines = append(lines, fmt.Sprintf("%q of OEM %q: %d conflicting requests; revoked: %t", v.GetId(), v.GetOem(), v.GetConflicts(), v.GetRevoked()))
			}
			return r.Print(cmd, list, "%s", cmp.Or(strings.Join(lines, "\n"), "No vehicle is flagged."))
		}),
	}
}
