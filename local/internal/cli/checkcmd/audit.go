package checkcmd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/sqlite"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// maxListed bounds the findings that are kept for one authority; all are counted.
const maxListed = 1000

type audit struct {
	*cli.App
	domain, database, spannerEndpoint, ca, kmsEndpoint string
}

type audited struct {
	Authority string             `json:"authority"`
	Unsealed  bool               `json:"unsealed"`
	Rows      map[string]int     `json:"rows"`
	Found     int                `json:"found"`
	Findings  []instance.Finding `json:"findings"`
}

func (r audited) String() string {
	var tables []string
	for _, table := range slices.Sorted(maps.Keys(r.Rows)) {
		tables = append(tables, fmt.Sprint(r.Rows[table], " ", table))
	}
	text := fmt.Sprintf("%s: %d findings in %s", r.Authority, r.Found, cmp.Or(strings.Join(tables, ", "), "no rows"))
	for _, f := range r.Findings {
		text += fmt.Sprintf("\n  %s in %s %s: %q", f.Kind, f.Table, f.Row, f.Detail)
	}
	return text
}

// Audit returns `vpki audit`.
func Audit(app *cli.App) *cobra.Command {
	a := &audit{App: app}
	cmd := &cobra.Command{
		Use: "audit [AUTHORITY]", Short: "Check an authority's records against the promises", Args: cobra.MaximumNArgs(1),
		Long: `Check that no tickets overlap, every record opens, revocations are complete and
the disclosure log is unbroken. It reads one snapshot of one database at a time,
writes nothing, and fails on a finding. Without AUTHORITY it audits each of a
local domain's; a kept one need not be running.`,
		Example: "  vpki audit\n  vpki audit pca --database projects/P/instances/vpki-records/databases/pca --url https://pca.example --root root.pem",
		RunE:    a.run,
	}
	f := cmd.Flags()
	f.StringVar(&a.domain, "domain", "", "a local stack's domain, by default the first")
	f.StringVar(&a.database, "database", "", "a deployed authority's Spanner database, or a SQLite file")
	f.StringVar(&a.spannerEndpoint, "spanner-endpoint", "", "a Spanner emulator on loopback, which has that database")
	f.StringVar(&a.ca, "ca", "", "the root's folder, to open a deployed PCA's encrypted fields through KMS")
	f.StringVar(&a.kmsEndpoint, "kms-endpoint", "", "a KMS emulator on loopback, which has that PCA's key")
	return cmd
}

func (a *audit) run(cmd *cobra.Command, names []string) error {
	for i := range names {
		if err := cli.BareName(&names[i], &a.domain); err != nil {
			return err
		}
	}
	var m *site.Manifest
	if a.database == "" && a.URL == "" {
		local, done, err := a.Local(true)
		if err != nil {
			return err
		}
		defer done()
		m = local
	}
	databases, err := a.databases(m, names)
	if err != nil {
		return err
	}
	set, err := a.directories(cmd, m)
	if err != nil {
		return err
	}
	var results []audited
	var lines []string
	var failed, unfinished error
	for _, name := range slices.Sorted(maps.Keys(databases)) {
		result, err := a.one(cmd, set, name, databases[name])
		if err != nil {
			if unfinished = errors.Join(unfinished, fmt.Errorf("auditing %s: %w", name, err)); result.Found == 0 {
				continue
			}
		}
		if results, lines = append(results, result), append(lines, result.String()); result.Found > 0 {
			failed = errors.New("the records break a promise")
		}
	}
	if failed = errors.Join(failed, unfinished); len(results) == 0 {
		return failed
	}
	return errors.Join(a.Print(cmd, struct {
		Passed      bool      `json:"passed"`
		Authorities []audited `json:"authorities"`
	}{failed == nil, results}, "%s", strings.Join(lines, "\n")), failed)
}

// databases returns what to audit. A local stack also lends its ceremony.
func (a *audit) databases(m *site.Manifest, names []string) (map[string]database.Location, error) {
	if m == nil {
		if len(names) == 0 || a.database == "" || a.URL == "" {
			return nil, errors.New("a deployed authority takes its name, its --database and the domain's --url")
		}
		return map[string]database.Location{names[0]: {Name: a.database, Endpoint: a.spannerEndpoint}}, nil
	}
	d, err := m.Domain(a.domain)
	if a.ca, a.kmsEndpoint = d.Ceremony, m.KMSEndpoint; err != nil || len(names) == 0 {
		return d.Databases, err
	}
	return map[string]database.Location{names[0]: d.Databases[names[0]]}, nil
}

// directories asks the domain or, if it is kept and not running, its ceremonies.
func (a *audit) directories(cmd *cobra.Command, m *site.Manifest) (*trust.Set, error) {
	if m == nil || m.Domains[0].DirectoryURL != "" {
		s, err := a.Site(cmd.Context(), a.domain)
		if err != nil {
			return nil, err
		}
		return s.Trust.All(cmd.Context()), nil
	}
	var home *trust.Domain
	var all []*wire.Signed
	for _, local := range m.Domains {
		c, err := ceremony.Open(local.Ceremony, nil, time.Now)
		if err != nil {
			return nil, err
		}
		d, err := c.Domain(local.Name)
		if err != nil {
			return nil, err
		}
		if all = append(all, d.Signed); d.Name == cmp.Or(a.domain, m.Domains[0].Name) {
			home = d
		}
	}
	return trust.OpenSet(home, all), nil
}

func (a *audit) one(cmd *cobra.Command, set *trust.Set, name string, db database.Location) (audited, error) {
	result := audited{Authority: trust.ID(set.Home.Name, name), Findings: []instance.Finding{}}
	config := instance.AuditConfig{Trust: set, Now: time.Now(), Report: func(f instance.Finding) {
		if result.Found++; result.Found <= maxListed {
			result.Findings = append(result.Findings, f)
		}
	}}
	var err error
	if config.Self, err = set.Home.Authority(result.Authority); err != nil {
		return result, err
	}
	statements, err := instance.Schema(trust.RoleName(config.Self.Role))
	if err == nil && db.IsFile() {
		err = sqlite.Check(cmd.Context(), db.Name)
	}
	if err == nil {
		config.Store, err = db.Open(cmd.Context(), statements)
	}
	if err != nil {
		return result, err
	}
	defer config.Store.Close()
	// Only a PCA keeps anything encrypted.
	if result.Unsealed = a.ca != "" && config.Self.Role == wire.Role_ROLE_PCA; result.Unsealed {
		c, err := ceremony.Open(a.ca, nil, time.Now)
		if err != nil {
			return result, err
		}
		config.Keys = &instance.AuditKeys{Endpoint: a.kmsEndpoint}
		if config.Keys.KMSKey, config.Keys.Sealed, err = c.Sealed(result.Authority); err != nil {
			return result, err
		}
	}
	result.Rows, err = instance.Audit(cmd.Context(), config)
	return result, err
}
