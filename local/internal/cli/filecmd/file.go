// Package filecmd has the commands that judge or describe files, and reads
// such files for the other commands.
package filecmd

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Commands returns verify and inspect.
func Commands(app *cli.App) []*cobra.Command {
	return []*cobra.Command{verifyCommand(app), inspectCommand(app)}
}

// items streams what a file holds, or standard input for "-".
func items(cmd *cobra.Command, path string) iter.Seq2[capture.Item, error] {
	return func(yield func(capture.Item, error) bool) {
		in := cmd.InOrStdin()
		if path != "-" {
			f, err := os.Open(path)
			if err != nil {
				yield(capture.Item{}, err)
				return
			}
			defer f.Close()
			in = f
		}
		ctx, cancel := context.WithCancel(cmd.Context())
		defer cancel()
		for item, err := range capture.Read(interruptible(ctx, in)) {
			if err != nil {
				err = fmt.Errorf("%q: %w", path, err)
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

// interruptible lets a signal end the wait for a pipe, which may have no end of its own.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	if seeker, ok := in.(io.Seeker); ok {
		if _, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return in
		}
	}
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	return r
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
