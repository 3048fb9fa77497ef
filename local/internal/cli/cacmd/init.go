package cacmd

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/spec"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

func (a *ca) initCommand() *cobra.Command {
	var rehearse bool
	keys := map[string]*[]string{}
	cmd := a.changing(a.newCommand("init PLAN", "Make a domain, and the root if the folder has none; nothing is overwritten",
		"init plan.json --ca root --oem maker.key.pub --operator one.key.pub --operator two.key.pub", func(cmd *cobra.Command, args []string) error {
			if a.folder == "" {
				return errors.New("give the root's folder with --ca")
			}
			d, err := read(cmd, args[0], func(f *jsonfile.File) (ceremony.DomainSpec, error) { return spec.Plan(cmd.Context(), f) })
			if err != nil {
				return err
			}
			for _, role := range spec.MemberRoles {
				for _, path := range *keys[role] {
					m, err := spec.Member(cmd.Context(), role, path, "")
					if err != nil {
						return err
					}
					d.Members = append(d.Members, m)
				}
			}
			a.domain = cmp.Or(a.domain, d.Name, "a")
			if err := errors.Join(trust.CheckName(a.domain), a.findRehearsal(rehearse)); err != nil {
				return err
			}
			if d.Name, d.Rehearsal = a.domain, a.rehearsal; !slices.ContainsFunc(d.Members, func(m *wire.Member) bool { return m.GetRole() == wire.Role_ROLE_OEM }) {
				a.advise("No vehicle can enrol until an OEM is listed", "add-member oem KEY.pub")
			}
			return a.sit(cmd, func(c *ceremony.Ceremony) error { return c.Found(cmd.Context(), d) })
		}))
	cmd.Flags().BoolVar(&rehearse, "rehearse", false, "emulate the plan's KMS keys, for this and every later command on the folder")
	for _, role := range spec.MemberRoles {
		keys[role] = cmd.Flags().StringArray(role, nil, "a further "+role+"'s public key, named after its file (repeatable)")
	}
	return cmd
}

// findRehearsal keeps a rehearsal and the real thing out of each other's folders.
func (a *ca) findRehearsal(rehearse bool) (err error) {
	switch a.rehearsal, err = ceremony.Rehearsal(a.folder); {
	case errors.Is(err, fs.ErrNotExist):
		if rehearse {
			a.rehearsal = rand.Text()
		}
	case err != nil:
		return err
	case rehearse && a.rehearsal == "":
		return fmt.Errorf("%s holds a real root: rehearse in another folder", a.folder)
	case !rehearse && a.rehearsal != "":
		return fmt.Errorf("%s holds a rehearsal: for a real domain, delete it or choose another folder", a.folder)
	}
	return nil
}
