package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
)

const passphraseVariable = "VPKI_PASSPHRASE"

// passphrase comes from the flag's file, else from the environment, else from a prompt.
func (a *App) passphrase(ctx context.Context, given string, isNew bool) (_ string, err error) {
	switch {
	case a.passphraseFile != "":
		given, err = firstLine(a.passphraseFile)
	case given != "":
	case !term.IsTerminal(int(os.Stdin.Fd())):
		err = errors.New("this takes the kept domain's passphrase: set VPKI_PASSPHRASE, give --passphrase-file, or use a terminal")
	case !isNew:
		given, err = prompt(ctx, "Passphrase: ")
	default:
		var again string
		if given, err = prompt(ctx, "A passphrase for the domain's keys. Without it they are lost: "); err == nil && given != "" {
			again, err = prompt(ctx, "The same again: ")
		}
		if err == nil && again != given {
			err = errors.New("the two passphrases differ")
		}
	}
	if err == nil && (given == "" || len(given) > vault.MaxBytes) {
		err = fmt.Errorf("a passphrase has 1 to %d bytes", vault.MaxBytes)
	}
	return given, err
}

func firstLine(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 4*vault.MaxBytes))
	line, _, _ := bytes.Cut(textfile.Bytes(text), []byte("\n"))
	return string(bytes.TrimSuffix(line, []byte("\r"))), err
}

// prompt reads a line without showing it. A signal ends the wait.
func prompt(ctx context.Context, question string) (string, error) {
	fd := int(os.Stdin.Fd())
	before, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, question)
	defer fmt.Fprintln(os.Stderr)
	var line []byte
	read := make(chan error, 1)
	go func() {
		var err error
		line, err = term.ReadPassword(fd)
		read <- err
	}()
	select {
	case err := <-read:
		return string(line), err
	case <-ctx.Done():
		return "", errors.Join(context.Cause(ctx), term.Restore(fd, before))
	}
}
