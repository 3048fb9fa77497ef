package filecmd

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/problem"
)

func inspectCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "inspect [FILE]...", Short: "Describe a certificate, message, capture, ticket, CRL, directory, warrant or evidence",
		Long: `Describe IEEE 1609.2 certificates and data from any source, an X.509
certificate, or any file of this program. It checks no signature and uses no
network. Without a FILE, standard input is read.

A FILE is binary, JSON or PEM; hex or base64, wrapped or with one message a line;
a dump from Wireshark, tcpdump, xxd, od or hexdump; or a pcap or pcapng capture.
Link, GeoNetworking and WSMP headers and padding are taken off.

Of several items, each is described with its place as soon as it arrives, and
--json prints one object a line. After a bad item it goes on, and exits with 1.`,
		Example: "  vpki inspect message.oer\n  vpki inspect root.pem --json\n  vpki inspect drive.pcapng messages.log",
		RunE: func(cmd *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				paths = []string{"-"}
			}
			n := inspection{app: app, cmd: cmd, manyFiles: len(paths) > 1}
			for _, path := range paths {
				if err := n.file(path); err != nil {
					return err
				}
			}
			return n.end()
		},
	}
}

// An inspection prints items as they come, and counts them.
type inspection struct {
	app                   *cli.App
	cmd                   *cobra.Command
	manyFiles             bool
	printed, bad, foreign int
}

// A placedDescription is one of several, or the error in its place.
type placedDescription struct {
	File   string       `json:"file"`
	Place  string       `json:"place,omitempty"`
	Time   time.Time    `json:"time,omitzero"`
	Kind   string       `json:"kind,omitempty"`
	Fields []field      `json:"fields,omitempty"`
	Error  string       `json:"error,omitempty"`
	Code   problem.Code `json:"code,omitempty"`
}

// file returns only an error that ends the command.
func (n *inspection) file(path string) error {
	before := n.printed
	for item, err := range items(n.cmd, path) {
		switch {
		case n.cmd.Context().Err() != nil:
			return context.Cause(n.cmd.Context())
		case err != nil:
			return n.unreadable(path, err)
		case item.Foreign:
			n.foreign++
		case item.Place == "" && !n.manyFiles:
			d, err := describe(item)
			if err != nil {
				return err
			}
			return n.app.Print(n.cmd, d, "%s", d)
		default:
			if err := n.item(path, item); err != nil {
				return err
			}
		}
	}
	if n.printed == before {
		return n.unreadable(path, noTraffic(path))
	}
	return nil
}

func (n *inspection) item(path string, item capture.Item) error {
	placed, heading := placedDescription{File: path, Place: item.Place, Time: item.Time}, whereIs(path, item.Place)
	if !item.Time.IsZero() {
		heading += ", " + item.Time.Format(time.RFC3339Nano)
	}
	d, err := describe(item)
	if err != nil {
		placed.Code = cmp.Or(problem.CodeOf(err), problem.Malformed)
		return n.failure(placed, err, fmt.Sprintf("%s: %v", heading, err))
	}
	placed.Kind, placed.Fields = d.Kind, d.Fields
	return n.print(placed, fmt.Sprintf("%s: %s", heading, d))
}

// unreadable reports what ended a file. If it is the only one, that is the command's error.
func (n *inspection) unreadable(path string, err error) error {
	if n.manyFiles || n.app.JSON && n.printed > 0 {
		if err := n.failure(placedDescription{File: path, Code: problem.CodeOf(err)}, err, err.Error()); err != nil || n.manyFiles {
			return err
		}
	}
	return err
}

func (n *inspection) failure(placed placedDescription, err error, text string) error {
	n.bad++
	placed.Error = err.Error()
	return n.print(placed, text)
}

func (n *inspection) print(placed placedDescription, text string) error {
	n.app.Printed = true
	if n.printed++; n.app.JSON {
		return json.NewEncoder(n.cmd.OutOrStdout()).Encode(placed)
	}
	if n.printed > 1 {
		text = "\n" + text
	}
	_, err := fmt.Fprintln(n.cmd.OutOrStdout(), text)
	return err
}

func (n *inspection) end() error {
	if n.foreign > 0 {
		fmt.Fprintf(n.cmd.ErrOrStderr(), "Frames passed over as no V2X traffic: %d\n", n.foreign)
	}
	if n.bad > 0 {
		return fmt.Errorf("%d of %d items could not be read", n.bad, n.printed)
	}
	return nil
}
