package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
)

const passphraseVariable = "VPKI_PASSPHRASE"

// Passphrase returns that of something: from the flag's file, else from the environment,
// else from a prompt.
func (a *App) Passphrase(ctx context.Context, of string, isNew bool) (passphrase string, err error) {
	switch passphrase = a.given; {
	case a.passphraseFile != "":
		// It may be a pipe, which can be read only once.
		passphrase, err = firstLine(ctx, a.passphraseFile)
		a.given, a.PassphraseFrom, a.passphraseFile = passphrase, a.passphraseFile, ""
	case passphrase != "":
		a.PassphraseFrom = cmp.Or(a.PassphraseFrom, passphraseVariable)
	case !OnTerminal():
		err = fmt.Errorf("this takes the passphrase of %s: set VPKI_PASSPHRASE, give --passphrase-file, or use a terminal", of)
	case !isNew:
		passphrase, err = prompt(ctx, "The passphrase of "+of+": ", hidden)
	default:
		var again string
		if passphrase, err = prompt(ctx, "A passphrase for "+of+". Without it nothing opens: ", hidden); err == nil && passphrase != "" {
			again, err = prompt(ctx, "The same again: ", hidden)
		}
		if err == nil && again != passphrase {
			err = errors.New("the two passphrases differ")
		}
	}
	if err == nil && (passphrase == "" || len(passphrase) > vault.MaxBytes) {
		err = fmt.Errorf("a passphrase has 1 to %d bytes", vault.MaxBytes)
	}
	return passphrase, err
}

func firstLine(ctx context.Context, path string) (string, error) {
	text, err := input.Read(ctx, path, input.Key)
	line, _, _ := bytes.Cut(textfile.Bytes(text), []byte("\n"))
	return string(bytes.TrimSuffix(line, []byte("\r"))), err
}
