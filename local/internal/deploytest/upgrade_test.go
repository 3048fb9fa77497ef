//go:build deploy && linux

package deploytest

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vpkiaas/vpki/shared/vehicle"
)

// buildsApply is all that a build may ask of Terraform: a new image for the services.
var buildsApply = regexp.MustCompile(`^apply .*-refresh=false -var image=\S+@sha256:\w+` +
	`( -target=module\.authority\["\w+"\]\.google_cloud_run_v2_service\.this\[0\]){3}$`)

func TestAnUpgradeAndTheWayBackLoseNoRefill(t *testing.T) {
	p := newProject(t)
	before := newOperator(p, release, t.TempDir())
	before.followManual("upgrade.example.com")
	oldImage := p.registry.released()
	after := newOperator(p, tree, before.home)
	after.run("cp "+before.checkout+"/terraform/{backend.tf,terraform.tfvars,ceremony.auto.tfvars.json} terraform", "")
	before.signWith("EARLY")
	before.signWith("LATE")
	before.run("vpki ra revoke ~/EARLY.oer"+warranted, "is done")
	rowsBefore := after.audit()

	load := startLoad(after)
	replaced := 0
	p.afterReplica = func() {
		replaced++
		load.await(30)
	}

	t.Log("the upgrade")
	after.run(applyAll+"; "+submitBuild, "")
	applies := p.applies()
	if last := applies[len(applies)-1]; !buildsApply.MatchString(last) {
		t.Errorf("the build ran terraform %s", last)
	}
	newImage := p.registry.released()
	if newImage == oldImage {
		t.Fatal("the build has released no new image")
	}
	p.wantImage(newImage)
	after.wantRevoked("EARLY")
	after.run("vpki ra resolve ~/LATE.oer"+warranted, `vehicle "LATE"`)
	after.signWith("NEW")
	after.run("vpki ra revoke ~/LATE.oer"+warranted, "is done")

	t.Log("the way back")
	name, _, _ := strings.Cut(oldImage, "@")
	after.run(fmt.Sprintf("gcloud artifacts docker tags add %s %s:released; %s", oldImage, name, applyAll), "")
	p.wantImage(oldImage)
	before.wantRevoked("LATE")
	before.run("vpki ra resolve ~/NEW.oer"+warranted, `vehicle "NEW"`)

	refills := load.stop()
	t.Logf("%d refills went on while %d replicas were replaced", refills, replaced)
	rows := after.audit()
	for _, table := range []string{"Tickets", "Batches"} {
		// One more refill is that of the vehicle "NEW".
		if added := rows[table] - rowsBefore[table]; added != refills+1 {
			t.Errorf("%d refills have added %d %s", refills+1, added, table)
		}
	}
}

func (p *project) wantImage(reference string) {
	p.t.Helper()
	for name, s := range p.services {
		for _, r := range s.replicas {
			if r.spec.Image != reference {
				p.t.Fatalf("a replica of %s runs %s, want %s", name, r.spec.Image, reference)
			}
		}
	}
}

// load is vehicles that refill without a pause, each for at most maxRefills periods.
type load struct {
	t        testing.TB
	vehicles errgroup.Group
	stopping context.CancelFunc
	refills  atomic.Int64
}

const (
	loadVehicles = 12
	// A vehicle's tickets end within 35 days, and it may ask 120 times a minute.
	maxRefills, refillEvery = 800, 700 * time.Millisecond
)

// startLoad starts vehicles of the working tree's client, and one of the released command.
func startLoad(o *operator) *load {
	ctx, cancel := context.WithCancel(o.t.Context())
	l := &load{t: o.t, stopping: cancel}
	for range loadVehicles {
		car, _ := o.enrol()
		l.repeat(ctx, func() error {
			_, err := car.Refill(o.t.Context(), vehicle.Refill{Count: 1})
			return err
		})
	}
	released := filepath.Join(*work, "bin", "vpki-"+release)
	o.run(released+" vehicle enroll ~/released --id released --key ~/keys/maker.key $DOMAIN", "is enrolled")
	l.repeat(ctx, func() error {
		printed, err := exec.Command(released, "vehicle", "refill", filepath.Join(o.home, "released"), "--count", "1").CombinedOutput()
		if err != nil {
			return fmt.Errorf("%w: %s", err, printed)
		}
		return nil
	})
	return l
}

// repeat has one vehicle refill until the load stops. A refill that the client's own retries
// do not save has failed for good.
func (l *load) repeat(ctx context.Context, refill func() error) {
	l.vehicles.Go(func() error {
		for range maxRefills {
			if err := refill(); err != nil {
				return err
			}
			l.refills.Add(1)
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(refillEvery):
			}
		}
		return nil
	})
}

// await waits for some more refills.
func (l *load) await(more int64) {
	target := l.refills.Load() + more
	eventually(l.t, "the vehicles go on refilling", func() bool { return l.refills.Load() >= target })
}

// stop ends the load, wants no refill to have failed, and returns their number.
func (l *load) stop() int {
	l.stopping()
	check(l.t, l.vehicles.Wait())
	return int(l.refills.Load())
}
