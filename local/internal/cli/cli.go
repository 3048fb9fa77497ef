// Package cli is what all commands share: the global flags, finding a domain,
// and printing for people or for scripts. Its subpackages hold the commands.
package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/transport"
)

// App holds the global flags.
type App struct {
	JSON           bool
	Dir, URL, Root string
	Keys           []string
	// Vaults opens what a kept domain has under its passphrase.
	Vaults         vault.Keys
	passphraseFile string
	// Printed is set once a result has been printed, so that a failure after it
	// adds no second JSON document.
	Printed bool
}

// Bind adds the global flags to the root command.
func (a *App) Bind(root *cobra.Command) {
	f := root.PersistentFlags()
	f.BoolVar(&a.JSON, "json", false, "print the result as JSON")
	f.StringVar(&a.Dir, "dir", cmp.Or(os.Getenv("VPKI_DIR"), ".vpki"), "the local stack's folder (or VPKI_DIR)")
	f.StringVar(&a.URL, "url", "", "a deployed domain's directory URL, in place of a local stack")
	f.StringVar(&a.Root, "root", "", "the root certificate's file")
	f.StringArrayVar(&a.Keys, "key", nil, "an OEM's, operator's or detector's key file (repeatable)")
	f.StringVar(&a.passphraseFile, "passphrase-file", "", "a file with a kept domain's passphrase (or VPKI_PASSPHRASE, or a prompt)")
	// No child process is to inherit it.
	given := os.Getenv(passphraseVariable)
	_ = os.Unsetenv(passphraseVariable)
	a.Vaults.Passphrase = func(isNew bool) (string, error) { return a.passphrase(root.Context(), given, isNew) }
}

// Client returns how commands call authorities.
func (a *App) Client() transport.Client {
	return transport.Client{Now: time.Now, Patience: 15 * time.Second}
}

// Print writes result as JSON under --json, and otherwise the text.
func (a *App) Print(cmd *cobra.Command, result any, format string, args ...any) error {
	a.Printed = true
	if a.JSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
	return err
}

// MaxInput bounds a file that a command reads whole.
const MaxInput = transport.MaxReplyBytes

// ReadText is Read for a file that a person may have edited.
func ReadText(cmd *cobra.Command, path string) ([]byte, error) {
	content, err := Read(cmd, path)
	return textfile.Bytes(content), err
}

// Read reads a file, or standard input for "-".
func Read(cmd *cobra.Command, path string) ([]byte, error) {
	in := cmd.InOrStdin()
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		in = f
	}
	content, err := io.ReadAll(io.LimitReader(in, MaxInput+1))
	if len(content) > MaxInput {
		return nil, fmt.Errorf("%s has more than %d MiB", path, MaxInput>>20)
	}
	return content, err
}
