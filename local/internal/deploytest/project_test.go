//go:build deploy && linux

package deploytest

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
)

// project stands in for a Google Cloud project.
type project struct {
	t testing.TB
	// applied is the plan of the last apply, and so Terraform's state.
	applied *plan
	// computed has the values that Google would compute, in HCL, by the resource's address.
	computed map[string]string

	kms        *emulator.KMS
	spanner    *spanner
	registry   *registry
	monitoring *collector
	// services and doors are by the names of the Cloud Run services and the forwarding rules.
	services map[string]*service
	doors    map[string]*frontdoor.Door

	// calls brings the commands of the stand-ins, and terraformCalls records those of terraform.
	calls          chan call
	callAddress    string
	terraformCalls []string
	// skipTestStep has builds leave out the step that tests the source.
	skipTestStep bool
	// replicas is how many instances a service gets, if its plan allows them.
	replicas int
	// afterReplica runs whenever a replica has been replaced.
	afterReplica func()
}

func newProject(t testing.TB) *project {
	kms, err := emulator.StartKMS()
	check(t, err)
	t.Cleanup(kms.Close)
	kms.TakeAnyName()
	p := &project{
		t:            t,
		computed:     map[string]string{},
		kms:          kms,
		spanner:      startSpanner(t),
		registry:     startRegistry(t),
		monitoring:   startCollector(t),
		services:     map[string]*service{},
		doors:        map[string]*frontdoor.Door{},
		skipTestStep: true,
		replicas:     2,
		afterReplica: func() {},
	}
	p.listenForCalls()
	return p
}

// apply makes what the Terraform in a folder plans. With targets, it changes only those services.
func (p *project) apply(source string, flags, targets []string) {
	next := p.plan(source, flags...)
	if len(targets) == 0 && p.create(next) {
		next = p.plan(source, flags...)
	}
	p.applied = next
	if len(targets) == 0 {
		p.spanner.apply(next)
		p.publishNames(next)
	}
	for _, s := range all[runService](next) {
		if len(targets) == 0 || slices.Contains(targets, s.Path) {
			p.deploy(s)
		}
	}
	p.configureDoors()
}

// create makes the resources of which others need a computed value, and reports whether any was new.
func (p *project) create(next *plan) bool {
	before := len(p.computed)
	for _, key := range all[cryptoKey](next) {
		ring := find[keyRing](next, key.KeyRing)
		id := fmt.Sprintf("projects/%s/locations/%s/keyRings/%s/cryptoKeys/%s", ring.Project, ring.Location, ring.Name, key.Name)
		p.computed[key.Path] = fmt.Sprintf("{ id = %q }", id)
	}
	for _, r := range all[repository](next) {
		p.registry.repository = p.registry.address + "/" + r.Project + "/" + r.RepositoryID
		p.computed[r.Path] = fmt.Sprintf("{ registry_uri = %q }", p.registry.repository)
	}
	for _, r := range all[redisInstance](next) {
		if p.computed[r.Path] == "" {
			p.computed[r.Path] = startRedis(p.t, r)
		}
	}
	for _, a := range all[globalAddress](next) {
		if p.computed[a.Path] == "" {
			addressesTaken++
			p.computed[a.Path] = fmt.Sprintf(`{ address = "127.0.1.%d" }`, addressesTaken)
		}
	}
	return len(p.computed) > before
}

// The projects of one rehearsal share a network, and so its addresses and its names.
var (
	addressesTaken int
	addressOf      = map[string]string{"localhost": "127.0.0.1"}
)

// publishNames puts a plan's DNS records into the file that is mounted as /etc/hosts.
func (p *project) publishNames(next *plan) {
	for _, record := range all[recordSet](next) {
		if record.Type == "A" {
			addressOf[strings.TrimSuffix(record.Name, ".")] = record.RRDatas[0]
		}
	}
	var hosts strings.Builder
	for _, name := range slices.Sorted(maps.Keys(addressOf)) {
		fmt.Fprintln(&hosts, addressOf[name], name)
	}
	writeFile(p.t, filepath.Join(*work, "hosts"), hosts.String())
}
