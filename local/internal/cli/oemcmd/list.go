package oemcmd

import (
	"encoding/base64"
	"encoding/csv"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/fleet"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/wire"
)

type listed struct {
	ID         string    `json:"id"`
	Key        string    `json:"public_key"`
	Unit       uint32    `json:"unit"`
	Registered time.Time `json:"registered"`
	// LTCEnd is zero for a station whose key is on a curve that no LTC has.
	LTCEnd  time.Time `json:"ltc_end,omitzero"`
	Revoked bool      `json:"revoked"`
}

func listedOf(v *wire.Vehicle) listed {
	// In base64 a key begins with a letter, so no spreadsheet takes it for a number.
	key := base64.StdEncoding.EncodeToString(v.GetPublicKey())
	l := listed{ID: v.GetId(), Key: key, Unit: v.GetUnit(), Registered: wire.Time(v.GetRegistered()), Revoked: v.GetRevoked()}
	if v.GetLtcEnd() != 0 {
		l.LTCEnd = wire.Time(v.GetLtcEnd())
	}
	return l
}

func (l listed) ltcEnd() string {
	if l.LTCEnd.IsZero() {
		return ""
	}
	return l.LTCEnd.Format(time.DateOnly)
}

func (l listed) String() string {
	state := "LTC until " + l.ltcEnd()
	if l.Revoked {
		state = "revoked"
	} else if l.LTCEnd.IsZero() {
		state = "a station on Brainpool"
	}
	return fmt.Sprintf("%-21q unit %d, registered %s, %s", l.ID, l.Unit, l.Registered.Format(time.DateOnly), state)
}

func (o *oem) listCommand() *cobra.Command {
	request := new(wire.VehiclesRequest)
	var limit uint32
	var after string
	var asCSV, all bool
	cmd := &cobra.Command{
		Use: "list", Short: "List the OEM's vehicles, in a fixed order that is not that of their IDs", Args: cobra.NoArgs,
		Example: "  vpki oem list --contains wvw --limit 20\n  vpki oem list --csv > fleet.csv",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if request.Cursor, err = hex.DecodeString(after); err != nil || after != "" && len(request.Cursor) != len(wire.Digest{}) {
				return errors.New("--after takes the cursor that the page before printed")
			}
			if asCSV && o.JSON {
				return errors.New("choose --csv or --json")
			}
			list := cli.NewList[listed](o.App, cmd)
			add, finish := list.Add, list.Close
			if asCSV {
				add, finish = csvList(cmd.OutOrStdout())
			}
			role := wire.Role_ROLE_OEM
			if all {
				role = wire.Role_ROLE_OPERATOR
			}
			s, signer, err := o.openAs(cmd, role)
			if err != nil {
				return err
			}
			n, err := s.Vehicles(cmd.Context(), signer, request, limit, func(v *wire.Vehicle) error { return add(listedOf(v)) })
			if err != nil && n == 0 {
				return err
			}
			if err := errors.Join(err, finish(request.GetCursor())); err != nil || o.JSON {
				return err
			}
			if cmd.PrintErrf("%s.\n", words.Count(int(n), "vehicle")); len(request.GetCursor()) > 0 {
				cmd.PrintErrf("There may be more: --after %x\n", request.GetCursor())
			}
			return nil
		},
	}
	f := cmd.Flags()
	f.StringVar(&request.Contains, "contains", "", "only IDs that contain this, in any letter case")
	f.BoolVar(&request.OnlyRevoked, "revoked", false, "only revoked vehicles")
	f.Uint32Var(&limit, "limit", 0, "a page of this many, by default all")
	f.StringVar(&after, "after", "", "the cursor at which the page before ended")
	f.BoolVar(&all, "all", false, "every OEM's vehicles, also a retired one's, under an operator's key")
	f.BoolVar(&asCSV, "csv", false, "print CSV, which a spreadsheet opens and import reads")
	return cmd
}

func csvList(w io.Writer) (add func(listed) error, finish func(cursor []byte) error) {
	out := csv.NewWriter(w)
	// The byte-order mark tells Excel that this is UTF-8. The writer keeps any error.
	_ = out.Write([]string{"\ufeffid", "public_key", "unit", "registered", "ltc_end", "revoked"})
	add = func(l listed) error {
		return out.Write([]string{fleet.Guard(l.ID), fleet.Guard(l.Key), fmt.Sprint(l.Unit), l.Registered.Format(time.DateOnly), l.ltcEnd(), strconv.FormatBool(l.Revoked)})
	}
	return add, func([]byte) error {
		out.Flush()
		return out.Error()
	}
}
