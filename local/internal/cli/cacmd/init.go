package cacmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/wire"
)

// plan is the file that describes a new domain; docs/keys.md has an example.
type plan struct {
	RootKMSKey  string `json:"root_kms_key"`
	Authorities []struct {
		Name      string `json:"name"`
		Role      string `json:"role"`
		URL       string `json:"url"`
		TicketURL string `json:"ticket_url"`
		KMSKey    string `json:"kms_key"`
	} `json:"authorities"`
	Members []struct {
		Name string `json:"name"`
		Role string `json:"role"`
		Key  string `json:"key"`
	} `json:"members"`
	Policy json.RawMessage `json:"policy"`
}

func parseRole(name string, among ...string) (wire.Role, error) {
	if !slices.Contains(among, name) {
		return 0, fmt.Errorf("the role %q is not one of %s", name, strings.Join(among, ", "))
	}
	return wire.Role(wire.Role_value["ROLE_"+strings.ToUpper(name)]), nil
}

func (p *plan) spec(domain string) (ceremony.DomainSpec, error) {
	spec := ceremony.DomainSpec{Name: domain, Policy: ceremony.DefaultPolicy()}
	var errs []error
	if p.Policy != nil {
		errs = append(errs, protojson.Unmarshal(p.Policy, spec.Policy))
	}
	for _, a := range p.Authorities {
		role, err := parseRole(a.Role, "ltca", "pca", "ra")
		errs = append(errs, err)
		spec.Authorities = append(spec.Authorities, ceremony.AuthoritySpec{Name: a.Name, Role: role, URL: a.URL, TicketURL: a.TicketURL, KMSKey: a.KMSKey})
	}
	for _, m := range p.Members {
		role, err := parseRole(m.Role, "oem", "operator", "detector")
		key, keyErr := keyfile.Public(m.Key)
		errs = append(errs, err, keyErr)
		spec.Members = append(spec.Members, &wire.Member{Name: m.Name, Role: role, PublicKey: key[:]})
	}
	return spec, errors.Join(errs...)
}

func (a *ca) initCommand() *cobra.Command {
	return &cobra.Command{
		Use: "init PLAN", Short: "Make a domain, and the root if the folder has none; nothing is overwritten",
		Example: "  vpki ca init plan.json --ca root --domain north", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if a.folder == "" {
				return errors.New("give the root's folder with --ca")
			}
			text, err := cli.Read(cmd, args[0])
			if err != nil {
				return err
			}
			var p plan
			decoder := json.NewDecoder(bytes.NewReader(text))
			decoder.DisallowUnknownFields()
			if err := decoder.Decode(&p); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			spec, err := p.spec(a.domain)
			if err != nil {
				return err
			}
			kms, err := sealed.Dial(cmd.Context(), a.endpoint)
			if err != nil {
				return err
			}
			defer kms.Close()
			c, err := ceremony.Open(a.folder, kms, time.Now)
			if errors.Is(err, fs.ErrNotExist) {
				c, err = ceremony.Init(cmd.Context(), a.folder, kms, p.RootKMSKey, time.Now)
			}
			if err == nil {
				err = c.CreateDomain(cmd.Context(), spec)
			}
			if err != nil {
				return err
			}
			return a.changed(cmd, c)
		},
	}
}
