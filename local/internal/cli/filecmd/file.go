// Package filecmd has the commands that judge or describe files, and reads
// such files for the other commands.
package filecmd

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Commands returns verify and inspect.
func Commands(app *cli.App) []*cobra.Command {
	return []*cobra.Command{verifyCommand(app), inspectCommand(app)}
}

func open(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == input.Stdin {
		return input.Stream(cmd.Context(), cmd.InOrStdin()), nil
	}
	return input.Open(cmd.Context(), path)
}

// items streams what a file holds, or standard input for "-".
func items(cmd *cobra.Command, path string) iter.Seq2[capture.Item, error] {
	return func(yield func(capture.Item, error) bool) {
		in, err := open(cmd, path)
		if err != nil {
			yield(capture.Item{}, err)
			return
		}
		defer in.Close()
		for item, err := range capture.Read(in) {
			if err != nil {
				err = fmt.Errorf("%q: %w", path, err)
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

// Read returns the one item in a file, or in standard input for "-", in any
// form that [capture.Read] takes. Of several PEM blocks it takes the first.
func Read(cmd *cobra.Command, path string) ([]byte, error) {
	var only *capture.Item
	for item, err := range items(cmd, path) {
		switch {
		case err != nil:
			return nil, err
		case item.Foreign, only != nil && isPEM(*only) && isPEM(item):
		case only != nil:
			return nil, problem.Malformed.Withf("%q holds several items, at %s and at %s, but this command takes one: `vpki inspect` lists them", path, only.Place, item.Place)
		default:
			only = &item
		}
	}
	switch {
	case only == nil:
		return nil, noTraffic(path)
	case only.Err != nil:
		return nil, fmt.Errorf("%s: %w", whereIs(path, only.Place), only.Err)
	}
	return only.Data, nil
}

func isPEM(item capture.Item) bool { return strings.HasPrefix(item.Place, "PEM block") }

func noTraffic(path string) error {
	return problem.Malformed.Withf("%q holds no V2X traffic: no frame has GeoNetworking or WSMP in the clear", path)
}

func whereIs(path, place string) string {
	return strings.TrimSuffix(fmt.Sprintf("%q, %s", path, place), ", ")
}

func isJSON(content []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(content), []byte("{")) }

// document decodes any JSON file of ours, telling its kind by its fields.
func document(content []byte) (proto.Message, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(content, &fields); err != nil {
		return nil, problem.Malformed.Withf("the file is not valid JSON: %v", err)
	}
	var m proto.Message
	switch {
	case fields["directories"] != nil:
		m = new(wire.Evidence)
	case fields["warrant"] != nil:
		m = new(wire.WarrantFile)
	case fields["signature"] != nil:
		m = new(wire.Signed)
	case fields["head"] != nil:
		m = new(wire.DisclosureList)
	default:
		return nil, problem.Malformed.Withf("the JSON is no evidence, warrant, disclosure log or signed message")
	}
	if err := protojson.Unmarshal(content, m); err != nil {
		return nil, problem.Malformed.Withf("not a valid %s: %.200q", wire.TypeOf(m), err)
	}
	if e, ok := m.(*wire.Evidence); ok && e.GetVersion() != wire.Version {
		return nil, problem.UnknownVersion.Withf("the evidence has version %d; this release knows version %d", e.GetVersion(), wire.Version)
	}
	return m, nil
}

// ReadWarrant reads a warrant file, without checking its terms or signatures.
func ReadWarrant(cmd *cobra.Command, path string) (*wire.WarrantFile, error) {
	content, err := Read(cmd, path)
	if err != nil {
		return nil, err
	}
	m, err := document(content)
	if err != nil {
		return nil, fmt.Errorf("the warrant %q: %w", path, err)
	}
	file, ok := m.(*wire.WarrantFile)
	if !ok {
		return nil, problem.Malformed.Withf("%q is a %s, not a warrant", path, wire.TypeOf(m))
	}
	return file, nil
}
