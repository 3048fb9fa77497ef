package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

// BindIdentity adds the flags that say which vehicle and unit are meant.
func BindIdentity(cmd *cobra.Command, id *string, unit *uint32) {
	cmd.Flags().StringVar(id, "id", "", "the vehicle's ID, such as its VIN")
	cmd.Flags().Uint32Var(unit, "unit", 1, "the number of the on-board unit; a higher one replaces the unit")
	cobra.CheckErr(cmd.MarkFlagRequired("id"))
}

// Listed is the flag --keys: true for listed keys, false for derived ones.
type Listed bool

// Bind adds the flag to a command.
func (l *Listed) Bind(cmd *cobra.Command) {
	cmd.Flags().Var(l, "keys", "derived or listed")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("keys", cobra.FixedCompletions([]string{"derived", "listed"}, cobra.ShellCompDirectiveNoFileComp)))
}

// Set implements the flag's value.
func (l *Listed) Set(keys string) error {
	if *l = keys == "listed"; l.String() != keys {
		return fmt.Errorf("it is derived or listed, not %q", keys)
	}
	return nil
}

func (l *Listed) String() string {
	if *l {
		return "listed"
	}
	return "derived"
}

// Type names the value in the help.
func (*Listed) Type() string { return "kind" }

// BindEmbedded adds the flag of a command that starts a stack.
func BindEmbedded(cmd *cobra.Command, embedded *bool) {
	cmd.Flags().BoolVar(embedded, "embedded", false, "use miniredis and SQLite even if Redis and Spanner's emulator are installed")
}
