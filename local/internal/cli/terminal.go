package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// OnTerminal reports whether a person can be asked.
func OnTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// Agrees asks the person at the terminal. Anything but yes is no.
func Agrees(ctx context.Context, question string) (bool, error) {
	answer, err := prompt(ctx, question+" [y/N] ", shown)
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes", err
}

func hidden() ([]byte, error) {
	defer fmt.Fprintln(os.Stderr)
	return term.ReadPassword(int(os.Stdin.Fd()))
}

// shown reads no more than one line, since that is how a terminal hands text over.
func shown() ([]byte, error) {
	line, _, err := bufio.NewReader(os.Stdin).ReadLine()
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return line, err
}

// prompt asks for a line. A signal ends the wait.
func prompt(ctx context.Context, question string, readLine func() ([]byte, error)) (string, error) {
	fd := int(os.Stdin.Fd())
	before, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, question)
	var line []byte
	read := make(chan error, 1)
	go func() {
		var err error
		line, err = readLine()
		read <- err
	}()
	select {
	case err := <-read:
		return string(line), err
	case <-ctx.Done():
		fmt.Fprintln(os.Stderr)
		return "", errors.Join(context.Cause(ctx), term.Restore(fd, before))
	}
}
