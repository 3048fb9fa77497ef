// Package cli is what all commands share: the global flags, finding a domain,
// and printing for people or for scripts. Its subpackages hold the commands.
package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/input"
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
	// given is the passphrase from the environment or, once it is read, from the file.
	given string
	// PassphraseFrom names where that came from, once it has been used.
	PassphraseFrom string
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
	f.StringVar(&a.passphraseFile, "passphrase-file", "", "a file with a kept domain's or a key's passphrase (or VPKI_PASSPHRASE, or a prompt)")
	// No child process is to inherit it.
	a.given = os.Getenv(passphraseVariable)
	_ = os.Unsetenv(passphraseVariable)
	a.Vaults.Passphrase = func(isNew bool) (string, error) {
		return a.Passphrase(root.Context(), map[bool]string{false: "the kept domain", true: "a NEW domain, kept in " + a.Dir}[isNew], isNew)
	}
	a.Vaults.KeyPassphrase = func(path string) (string, error) { return a.Passphrase(root.Context(), path, false) }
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

// ReadText reads a file that a person may have edited, or standard input for "-".
func ReadText(cmd *cobra.Command, path string) ([]byte, error) {
	content, err := input.Read(cmd.Context(), path, input.Text)
	return textfile.Bytes(content), err
}
