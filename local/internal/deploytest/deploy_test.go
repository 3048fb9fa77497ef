//go:build deploy && linux

package deploytest

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestTheManualDeploysADomainThatWorks(t *testing.T) {
	o := newOperator(newProject(t), tree, t.TempDir())
	o.skipTestStep = !*runTestStep
	o.followManual("pki.example.com")
	o.skipTestStep = true
	if applies := o.applies(); !slices.Equal(applies, []string{"apply", "apply"}) {
		t.Errorf("the first build has nothing to deploy, and the applies were %q", applies)
	}

	for _, step := range []struct {
		name string
		run  func(*operator)
	}{
		{"a vehicle's life", traceAndRevoke},
		{"a full instance", fillAnInstance},
		{"an outage of Spanner", loseSpanner},
		{"a new directory, for stations", serveStations},
		{"the front doors", holdDoorsToThePlan},
		{"the audit", func(o *operator) { o.audit() }},
		{"the alerts and the dashboard", checkMonitoring},
		{"other sizes and settings", checkOtherPlans},
	} {
		t.Log(step.name)
		step.run(o)
	}
}

// applies returns the calls of terraform apply so far.
func (p *project) applies() []string {
	return slices.DeleteFunc(slices.Clone(p.terraformCalls), func(call string) bool { return !strings.HasPrefix(call, "apply") })
}

func traceAndRevoke(o *operator) {
	o.signWith("CAR")
	o.run("cp -a ~/CAR ~/clone; vpki vehicle refill ~/CAR", "Got 12 pseudonyms")
	o.refused("vpki vehicle refill ~/clone", "(overlap)")
	o.run("vpki ra resolve ~/CAR.oer --out ~/evidence.json"+warranted, `vehicle "CAR" of domain pilot`)
	o.run("vpki verify ~/evidence.json --root ~/root/root.pem", "evidence is valid")
	o.run("vpki ra revoke ~/CAR.oer"+warranted, "is done")
	o.wantRevoked("CAR")

	jobs := all[schedulerJob](o.applied)
	if len(jobs) == 0 {
		o.t.Error("nothing has the RA go on with pending revocations")
	}
	for _, job := range jobs {
		status, text := send(http.DefaultClient, job.Target[0].Method, job.Target[0].URI)
		if status != http.StatusNoContent {
			o.t.Errorf("the job %s gets %d: %s", job.Name, status, text)
		}
	}
}

// fillAnInstance has as many vehicles refill at once as the plan lets into an instance.
func fillAnInstance(o *operator) {
	var cars []*vehicle.Vehicle
	for range find[runService](o.applied, "vpki-pca").Template[0].Concurrency {
		car, _ := o.enrol()
		cars = append(cars, car)
	}
	var refills errgroup.Group
	for _, car := range cars {
		refills.Go(func() error {
			_, err := car.Refill(o.t.Context(), vehicle.Refill{Count: 500})
			return err
		})
	}
	check(o.t, refills.Wait())
	for name, s := range o.services {
		peak, err := s.replicas[0].process.PeakMiB()
		check(o.t, err)
		o.t.Logf("an instance of %s has taken %.0f MiB", name, peak)
	}
}

// loseSpanner wants an outage to fail the uptime checks, and to get no instance killed.
func loseSpanner(o *operator) {
	eventually(o.t, "every uptime check passes", func() bool { return o.uptimeChecksPassed() == len(o.services) })
	o.spanner.link.SetFault(func(string) emulator.Fault { return emulator.Hang })
	eventually(o.t, "every uptime check fails", func() bool { return o.uptimeChecksPassed() == 0 })

	// More requests wait than an instance takes, so some fail and the others are shed.
	pca := o.services["vpki-pca"].replicas[0]
	query := crl.Request{First: time.Now().Add(time.Hour).Truncate(time.Hour).Unix(), Spans: 2}.Query()
	url := fmt.Sprintf("http://%s%s?%s", pca.address, wire.PathPieces, query)
	var requests sync.WaitGroup
	for range 2 * find[runService](o.applied, "vpki-pca").Template[0].Concurrency {
		requests.Go(func() { send(http.DefaultClient, http.MethodGet, url) })
	}
	if !pca.passes(pca.spec.Liveness[0]) {
		o.t.Error("without Spanner, the PCA fails its liveness probe")
	}
	requests.Wait()

	o.spanner.link.SetFault(nil)
	o.spanner.link.Cut()
	eventually(o.t, "every uptime check passes again", func() bool { return o.uptimeChecksPassed() == len(o.services) })
}

func (p *project) uptimeChecksPassed() int {
	passed := 0
	for _, c := range all[uptimeCheck](p.applied) {
		status, text := send(http.DefaultClient, http.MethodGet, "https://"+c.Monitored[0].Labels.Host+c.HTTP[0].Path)
		if status == http.StatusOK && regexp.MustCompile(c.Matchers[0].Content).MatchString(text) {
			passed++
		}
	}
	return passed
}

// serveStations deploys a new directory. Until an operator has applied it, a build refuses to.
func serveStations(o *operator) {
	o.run("vpki ca etsi --plain-http --ca ~/root; "+exportTFVars, "")
	o.run("echo 'stations_over_http = true' >> terraform/terraform.tfvars", "")
	o.refused(submitBuild, "is not the one that is deployed")
	o.run(applyAll, "")
	o.run("vpki smoke --key ~/keys/maker.key $DOMAIN", "ok +it gets an AT at http://pca")
	o.run("vpki status --key ~/keys/one.key $DOMAIN", "Nothing is wrong")
}
