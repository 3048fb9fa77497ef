package stackcmd

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/keep"
)

// Backup returns `vpki backup`.
func Backup(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "backup FILE", Short: "Write a kept domain to a new, encrypted file, while it runs or not", Args: cobra.ExactArgs(1),
		Example: "  vpki backup monday.backup",
		RunE: func(cmd *cobra.Command, args []string) error {
			f, err := keep.Open(app.Dir)
			if errors.Is(err, keep.ErrNone) {
				return fmt.Errorf("%w; only one from `vpki up --keep` can be backed up", err)
			} else if err != nil {
				return err
			}
			at, err := f.Backup(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return app.Print(cmd, struct {
				File string    `json:"file"`
				Time time.Time `json:"time"`
			}{args[0], at}, "Wrote %q, as of %s. It opens with the domain's passphrase.", args[0], at.Format(time.RFC3339))
		},
	}
}

// forgets is what a restored domain does not know of the time since its backup.
var forgets = []string{
	"Vehicles that enrolled or renewed since are unknown under their present keys: enrol each in a new folder, under the next --unit if the backup knows it.",
	"Pseudonyms issued since still verify, but can be neither resolved nor revoked, and their periods can be issued again. To void them, rotate and evict the PCA's key.",
	"Revocations since are undone: send them again. Reports and entries of the disclosure logs since are gone.",
	"Ceremonies since are undone: hold them again, since vehicles refuse a directory with a lower serial.",
}

// Restore returns `vpki restore`.
func Restore(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "restore FILE", Short: "Make a kept domain from a backup, in a folder that has none", Args: cobra.ExactArgs(1),
		Example: "  vpki restore monday.backup --dir restored",
		RunE: func(cmd *cobra.Command, args []string) error {
			f, at, err := keep.Restore(cmd.Context(), args[0], app.Dir, &app.Vaults)
			if err != nil {
				return err
			}
			return app.Print(cmd, struct {
				Folder  string    `json:"folder"`
				Time    time.Time `json:"time"`
				Host    string    `json:"host"`
				Port    int       `json:"port"`
				Forgets []string  `json:"forgets"`
			}{f.Home, at, f.Host, f.Port, forgets},
				"Restored %s as of %s. It forgets all that came later:\n  %s\nStop the original for good, let %s lead here, and run `vpki up --keep%s`.",
				f.Home, at.Format(time.RFC3339), strings.Join(forgets, "\n  "), f.Host, cli.Again(cmd, "dir"))
		},
	}
}
