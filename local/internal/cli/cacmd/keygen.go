package cacmd

import (
	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/listing"
)

func (a *ca) keygenCommand() *cobra.Command {
	var encrypt bool
	cmd := a.newCommand("keygen FILE", "Make an OEM's, operator's or detector's key, and FILE.pub", "keygen operator-1.key --encrypt", func(cmd *cobra.Command, args []string) (err error) {
		path, passphrase := args[0], ""
		if err = keyfile.CheckFree(path); err == nil && !cmd.Flags().Changed("encrypt") && cli.OnTerminal() {
			encrypt, err = cli.Agrees(cmd.Context(), "Protect "+path+" with a passphrase?")
		}
		if err == nil && encrypt {
			passphrase, err = a.Passphrase(cmd.Context(), path, true)
		}
		if err != nil {
			return err
		}
		key, err := keyfile.CreateUnder(path, passphrase)
		if err != nil {
			return err
		}
		made := struct {
			Public      string `json:"public"`
			Fingerprint string `json:"fingerprint"`
			Encrypted   bool   `json:"encrypted"`
		}{path + ".pub", listing.KeyFingerprint(key[:]), encrypt}
		how := map[bool]string{true: "under its passphrase", false: "without a passphrase (--encrypt gives one)"}[encrypt]
		return a.Print(cmd, made, "Wrote %s and %s. The first is %s.\nHand over the second, whose SHA-256 is %s.", path, made.Public, how, made.Fingerprint)
	})
	cmd.Flags().BoolVar(&encrypt, "encrypt", false, "protect the key with a passphrase; a terminal is asked whether to")
	return cmd
}
