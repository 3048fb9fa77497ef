package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// .ci/kept sets these, since they take root or minutes.
var (
	kills     = flag.Int("kills", 2, "how often to kill a kept server under load")
	everyOne  = flag.Bool("every-pseudonym", false, "afterwards resolve each pseudonym, and not one of each batch")
	namespace = flag.String("server-namespace", "", "a network namespace for that server, in which it is pki.test")
	smallDisk = flag.String("small-disk", "", "a folder on a file system of a few MiB, which a test may fill")
)

const passphrase = "correct horse"

// fleet is vehicles that refill as fast as a server lets them.
type fleet struct {
	cars   []*vehicle.Vehicle
	served atomic.Int64
}

func (f *fleet) drive(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var driving sync.WaitGroup
	for _, car := range f.cars {
		driving.Go(func() {
			for ctx.Err() == nil {
				if _, err := car.Refill(ctx, vehicle.Refill{Count: 1}); err == nil {
					f.served.Add(1)
				} else {
					time.Sleep(20 * time.Millisecond)
				}
			}
		})
	}
	return func() { cancel(); driving.Wait() }
}

// await returns once so many more refills have been served.
func (f *fleet) await(t *testing.T, more int64) {
	for until, deadline := f.served.Load()+more, time.Now().Add(2*time.Minute); f.served.Load() < until; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("no refill is served")
		}
	}
}

func TestAKeptDomainOutlivesSIGKILLUnderLoad(t *testing.T) {
	t.Parallel()
	server, unit, ctx := desk{shell: newShell(t)}, desk{shell: newShell(t)}, t.Context()
	server.env = []string{"VPKI_PASSPHRASE=" + passphrase}
	first := []string{"--keep", "--host", "localhost", "--port", fmt.Sprint(stacktest.FreePorts(t))}
	if *namespace != "" {
		server.under, first[2] = []string{testtool.Program(t, "ip"), "netns", "exec", *namespace}, "pki.test"
		first = append(first, "--replicas", "2")
	}
	kill := server.up(first...)
	server.stack = must(site.ReadManifest(filepath.Join(server.dir, ".vpki")))
	home := server.stack.Domains[0]
	if *namespace != "" {
		sockets := must(exec.Command(server.under[0], append(server.under[1:], testtool.Program(t, "ss"), "-Hltn")...).Output())
		if open := bytes.Count(sockets, []byte("\n")) - bytes.Count(sockets, []byte(" 127.0.0.1:")); open != 4 {
			t.Errorf("more than the four doors listen beyond loopback:\n%s", sockets)
		}
	}

	// The unit has nothing but what the server printed, and a voucher.
	server.run("oem", "vouch", strings.TrimSpace(unit.run("vehicle", "key", "car")), filepath.Join(unit.dir, "car.voucher"), "--id", "ID")
	enroll := strings.Fields(regexp.MustCompile(`vehicle enroll .*`).FindString(server.read("up.out")))
	unit.fail("no root at", append(slices.Clone(enroll), "--fingerprint", strings.Repeat("0", 64))...)
	unit.fail("64 hex digits", append(slices.Clone(enroll), "--fingerprint", "")...)
	unit.run(enroll...)
	must(0, os.CopyFS(filepath.Join(unit.dir, "clone"), os.DirFS(filepath.Join(unit.dir, "car"))))
	unit.run("vehicle", "refill", "car")

	keys := &vault.Keys{Passphrase: func(bool) (string, error) { return passphrase, nil }}
	s, f := must(server.stack.Open(ctx, transport.Client{Patience: transport.NoRetry}, "a", keys)), new(fleet)
	for i := range 9 {
		car := must(vehicle.Create(t.TempDir(), s.Client))
		defer car.Close()
		must(0, s.Enrol(ctx, car, fmt.Sprint("CAR", i), 1, nil))
		f.cars = append(f.cars, car)
	}
	rogue := f.cars[8]
	must(rogue.Refill(ctx, vehicle.Refill{}))
	must(operator.RevokeVehicle(ctx, s, "CAR8", "why"))
	f.cars = f.cars[:8]

	stop, random := f.drive(ctx), rand.New(rand.NewPCG(14, 2))
	defer stop()
	restart := func() { kill(); kill = server.up("--keep") }
	for range *kills {
		f.await(t, 1+random.Int64N(8))
		time.Sleep(time.Duration(random.Int64N(int64(20 * time.Millisecond))))
		restart()
	}
	f.await(t, 1)
	backup := filepath.Join(unit.dir, "backup")
	(&shell{t: t, dir: server.dir}).run("backup", backup)
	stop()

	resolved, held := 0, 0
	for i, car := range f.cars {
		must(car.Resume(ctx))
		stock := must(car.Stock())
		for n, p := range stock {
			if held++; n > 0 && !p.Certificate.NotBefore.Equal(stock[n-1].Certificate.NotAfter) {
				t.Errorf("car %d has lost or doubled the slot at %v", i, p.Certificate.NotBefore)
			}
			if !*everyOne && p.Certificate.NotAfter.Minute() != 0 {
				continue
			}
			if resolved++; resolved%250 == 0 {
				restart() // It also ends the minute in which an RA may validate only so many.
			}
			message := must(ieee1609dot2.SignMessage(nil, 32, p.Certificate.NotBefore, p.Certificate, p.Key))
			if who := must(evidence.Verify(must(operator.Resolve(ctx, s, message, "why")).GetEvidence(), s.Domain.Root())); who.ID != fmt.Sprint("CAR", i) {
				t.Errorf("a message of car %d resolves to %s", i, who.ID)
			}
		}
	}
	t.Logf("after %d kills the cars hold %d pseudonyms, of which %d were resolved", *kills, held, resolved)
	unit.fail("overlap", "vehicle", "refill", "clone")
	_, err := rogue.Refill(ctx, vehicle.Refill{})
	testpki.Expect(t, err, problem.Revoked)
	if audit := server.run("audit"); strings.Count(audit, ": 0 findings") != 3 || must(site.ReadManifest(filepath.Join(server.dir, ".vpki"))).Domains[0].Fingerprint != home.Fingerprint {
		t.Errorf("the root has changed, or the audit says: %s", audit)
	}

	kill()
	server.fail("start it with --keep", "up")
	unit.fail("VPKI_PASSPHRASE", "restore", backup)
	unit.write("passphrase", "\ufeff"+passphrase+"\r\n")
	unit.says("It forgets all that came later", "restore", backup, "--passphrase-file", "passphrase")
	unit.fail("not overwritten", "restore", backup)
	unit.says("serial 1", "ca", "status")
	unit.fail("up --keep", "ra", "reports")
	if audit := unit.run("audit", "--passphrase-file", "passphrase"); strings.Count(audit, ": 0 findings") != 3 || !strings.Contains(audit, "10 Vehicles") {
		t.Errorf("the audit of the backup says: %s", audit)
	}
}

func TestAFullDiskIsNamedAndCostsNoPeriod(t *testing.T) {
	if *smallDisk == "" {
		t.Skip("it takes -small-disk")
	}
	d, filler := desk{shell: newShell(t)}, filepath.Join(*smallDisk, "filler")
	d.env = []string{"VPKI_PASSPHRASE=" + passphrase}
	must(0, os.Symlink(*smallDisk, filepath.Join(d.dir, ".vpki")))
	fill := func() {
		if err := os.WriteFile(filler, make([]byte, 64<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk gives %v", err)
		}
	}
	fill()
	d.fail("no space left", "up", "--keep")
	must(0, os.Remove(filler))
	kill := d.up("--keep", "--port", fmt.Sprint(stacktest.FreePorts(t)))
	d.drive("CAR", "a")
	fill()
	d.fail("unavailable", "vehicle", "refill", "CAR", "--count", "12")
	d.fail("takes no commit", "status")
	d.fail("full", "backup", "backup")
	if said := d.read("up.out"); !strings.Contains(said, "the disk is full") {
		t.Errorf("the server says: %s", said)
	}
	must(0, os.Remove(filler))
	d.says("Nothing is wrong", "status", "--wait", "10s")
	d.says("Got 24 pseudonyms", "vehicle", "refill", "CAR", "--count", "12")

	fill()
	kill()
	must(0, os.Remove(filler))
	d.up("--keep")
	d.says("3 Batches", "audit")
}

func TestUpRefusesWhatItCannotKeep(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.fail("add --keep", "up", "--host", "localhost")
	s.fail("no unit can connect", "up", "--keep", "--host", "0.0.0.0")
	s.fail("--port is from", "up", "--keep", "--port", "0")
	s.write("empty", "\n")
	s.fail("a passphrase has", "up", "--keep", "--passphrase-file", "empty")
	s.fail("up --keep", "backup", "file")
	s.fail("not a whole backup", "restore", "empty")
	s.fail("goes with --url", "vehicle", "enroll", "car", "--id", "CAR", "--fingerprint", "00")
}
