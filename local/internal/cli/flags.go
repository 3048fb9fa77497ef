package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vpkiaas/vpki/local/internal/words"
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

// BareName takes "a/pca" for "pca" with --domain a, since output gives names in that form.
func BareName(name, domain *string) error {
	of, bare, qualified := strings.Cut(*name, "/")
	switch {
	case !qualified:
	case *domain != "" && *domain != of:
		return fmt.Errorf("%q is not in the domain %q that --domain gives", *name, *domain)
	default:
		*name, *domain = bare, of
	}
	return nil
}

// Again returns those of the named flags that were given, to go after a command that is
// printed for the user to run next.
func Again(cmd *cobra.Command, names ...string) (flags string) {
	for _, name := range names {
		f := cmd.Flags().Lookup(name)
		if f == nil || !f.Changed {
			continue
		}
		values := []string{f.Value.String()}
		if several, ok := f.Value.(pflag.SliceValue); ok {
			values = several.GetSlice()
		}
		for _, value := range values {
			flags += " --" + name + " " + words.Quote(value)
		}
	}
	return flags
}
