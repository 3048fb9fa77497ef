package cacmd

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/words"
)

// rollout says how a change reaches the authorities, and how to tell that it has.
func (a *ca) rollout(cmd *cobra.Command, o *outcome) (steps []string) {
	for _, name := range o.published {
		domain := a.domainFlag(o, name)
		switch check := "vpki status --wait 1m" + domain + cli.Again(cmd, "dir"); {
		case a.stack == nil:
			steps = append(steps, fmt.Sprintf("Deploy it, in the checkout that has the Terraform of %s: vpki ca tfvars%s%s > terraform/ceremony.auto.tfvars.json && terraform -chdir=terraform apply", name, cli.Again(cmd, "ca"), domain),
				fmt.Sprintf("Check that every authority has it: vpki status --url URL --root %s --serial %d --wait 10m", words.Quote(filepath.Join(a.folder, "root.pem")), o.Serials[name]))
		case site.Running(a.Dir):
			steps = append(steps, "The local stack takes it up by itself. Check that it has: "+check)
		default:
			steps = append(steps, "Start the domain with `vpki up --keep"+cli.Again(cmd, "dir")+"`, and check: "+check)
		}
	}
	if a.isKept() {
		steps = append(steps, "Take a backup, since a restore would undo this: vpki backup FILE"+cli.Again(cmd, "dir"))
	} else if a.stack == nil {
		steps = append(steps, "Back up the folder "+a.folder+".")
	}
	return steps
}

// step is one after a change, with the arguments of `vpki ca` for it, if any.
type step struct{ text, command string }

func (a *ca) advise(text, command string) { a.advice = append(a.advice, step{text, command}) }

func (a *ca) advised(cmd *cobra.Command, o *outcome) (steps []string) {
	for _, s := range a.advice {
		if s.command != "" {
			s.text += ": vpki ca " + s.command + cli.Again(cmd, "ca", "kms-endpoint", "dir") + a.domainFlag(o, cmp.Or(a.domain, o.published[0]))
		}
		steps = append(steps, s.text)
	}
	return steps
}

// domainFlag is empty where there is no choice.
func (a *ca) domainFlag(o *outcome, name string) string {
	if len(o.Serials) > 1 || a.stack != nil && len(a.stack.Domains) > 1 {
		return " --domain " + name
	}
	return ""
}
