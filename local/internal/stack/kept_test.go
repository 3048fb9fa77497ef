package stack_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/local/internal/keep"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

var newFixture = flag.String("new-fixture", "", "a new folder under testdata, for a kept folder of this release")

const day = 24 * time.Hour

func must[T any](value T, err error) T { return testpki.Must(value, err) }

func under(passphrase string) *vault.Keys {
	return &vault.Keys{Work: 10, Passphrase: func(bool) (string, error) { return passphrase, nil }}
}

// server is a kept stack inside the test, on a clock that it moves.
type server struct {
	*testing.T
	*stack.Stack
	dir  string
	unix atomic.Int64
}

func newServer(t *testing.T) *server {
	s := &server{T: t, dir: t.TempDir()}
	s.unix.Store(time.Now().Truncate(time.Hour).Unix() + 10)
	t.Cleanup(s.stop)
	return s
}

func (s *server) now() time.Time { return time.Unix(s.unix.Load(), 0) }

func (s *server) advance(d time.Duration) { s.unix.Add(int64(d / time.Second)) }

func (s *server) client() transport.Client { return transport.Client{Now: s.now} }

func (s *server) stop() {
	if s.Stack != nil {
		s.Close()
	}
	s.Stack = nil
}

// try starts the stack anew.
func (s *server) try(o stack.Options) (err error) {
	s.stop()
	o.Dir, o.Now, o.Embedded, o.Settings = s.dir, s.now, true, map[string]string{"VPKI_REDIS_TIMEOUT": "5s", "VPKI_REQUEST_TIMEOUT": "40s"}
	o.Keep = cmp.Or(o.Keep, new(stack.Keep))
	o.Keep.Keys = cmp.Or(o.Keep.Keys, under("sesame"))
	s.Stack, err = stack.Start(s.Context(), o)
	return err
}

func (s *server) start() { must(0, s.try(stack.Options{})) }

// found uses ports of its own, since other tests' stacks stop and start too.
func (s *server) found(o stack.Options) {
	o.Keep = &stack.Keep{Port: stacktest.FreePorts(s)}
	must(0, s.try(o))
}

func (s *server) site() *site.Site {
	return must(s.Open(s.Context(), s.client(), "a", under("sesame")))
}

func (s *server) car(dir, id string) *vehicle.Vehicle {
	car := must(vehicle.Create(dir, s.client()))
	s.Cleanup(func() { _ = car.Close() })
	must(0, s.site().Enrol(s.Context(), car, id, 1, nil))
	return car
}

func (s *server) rows(id, table string) int {
	return len(must(s.Authorities[id].Tables(s.Context()))[table])
}

func wantError(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v, want %q", err, says)
	}
}

// files returns what a folder holds, but for what SQLite and the logs make anew.
func files(dir string) map[string]string {
	all := map[string]string{}
	must(0, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !regexp.MustCompile(`(log|-wal|-shm|lock)$`).MatchString(path) {
			all[must(filepath.Rel(dir, path))] = string(must(os.ReadFile(path)))
		}
		return err
	}))
	return all
}

// writeFixture leaves a kept folder and its backup, with one vehicle that drives
// and one that is revoked. Its passphrase and keys are test keys.
func writeFixture(t *testing.T, dir string) {
	s, ctx := newServer(t), t.Context()
	must(0, os.Mkdir(dir, 0o755))
	must(0, s.try(stack.Options{Keep: &stack.Keep{Port: 9137}}))
	for _, id := range []string{"car", "revoked"} {
		car := s.car(filepath.Join(dir, id), id)
		must(car.Refill(ctx, vehicle.Refill{Count: 12}))
		must(0, errors.Join(car.Close(), os.Remove(filepath.Join(dir, id, "lock"))))
	}
	must(operator.RevokeVehicle(ctx, s.site(), "revoked", "why"))
	must(must(keep.Open(s.dir)).Backup(ctx, filepath.Join(dir, "backup")))
	s.stop()
	for name, content := range files(filepath.Join(s.dir, "kept")) {
		path := filepath.Join(dir, "kept", name)
		must(0, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)))
	}
	must(0, os.WriteFile(filepath.Join(dir, "time"), fmt.Append(nil, s.unix.Load()), 0o644))
}

func TestWhatEarlierReleasesKeptStillServes(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", *newFixture))
	}
	for _, release := range must(os.ReadDir("testdata")) {
		for _, restores := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, restored %t", release.Name(), restores), func(t *testing.T) {
				s, ctx := newServer(t), t.Context()
				in := func(name string) string { return filepath.Join(s.dir, name) }
				must(0, os.CopyFS(s.dir, os.DirFS(filepath.Join("testdata", release.Name()))))
				s.unix.Store(must(strconv.ParseInt(string(must(os.ReadFile(in("time")))), 10, 64)))
				if restores {
					must(0, os.RemoveAll(in("kept")))
					_, _, err := keep.Restore(ctx, in("backup"), s.dir, under("sesame"))
					must(0, err)
				}
				must(0, os.CopyFS(in("twin"), os.DirFS(in("car"))))
				// Its URLs are signed, so another run of this test may have its ports.
				for tries := 0; errors.Is(s.try(stack.Options{}), frontdoor.ErrTaken) && tries < 100; tries++ {
					time.Sleep(100 * time.Millisecond)
				}
				s.start()

				car, twin, revoked := s.car(in("car"), "car"), s.car(in("twin"), "car"), must(vehicle.Open(in("revoked"), s.client()))
				defer revoked.Close()
				reply := must(operator.Resolve(ctx, s.site(), must(car.Sign(nil, 0)), "why"))
				if who := must(evidence.Verify(reply.GetEvidence(), car.Trust().Home.Root())); who.ID != "CAR" || must(car.Refill(ctx, vehicle.Refill{Count: 12})) != 12 {
					t.Errorf("the message resolves to %s, or the refill is short", who.ID)
				}
				_, err := twin.Refill(ctx, vehicle.Refill{})
				testpki.Expect(t, err, problem.Overlap)
				must(0, car.Update(ctx))
				_, err = car.Verify(must(revoked.Sign(nil, 0)))
				testpki.Expect(t, err, problem.Revoked)
				if entries, _, err := operator.Log(ctx, s.site(), "ltca"); err != nil || len(entries) != 2 {
					t.Errorf("the LTCA's log has %d entries: %v", len(entries), err)
				}
			})
		}
	}
}

func TestABadStartSaysWhyAndChangesNothing(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.found(stack.Options{Domains: 2, Replicas: 2})
	port, home := s.Ports[0], filepath.Join(s.dir, "kept")
	_, err := stack.Start(t.Context(), stack.Options{Dir: s.dir, Keep: &stack.Keep{Keys: under("sesame")}})
	wantError(t, err, "another stack runs")
	must(site.ReadManifest(s.dir))
	s.stop()
	before := files(home)

	_, err = stack.Start(t.Context(), stack.Options{Dir: s.dir})
	wantError(t, err, "start it with --keep")
	for says, o := range map[string]stack.Options{
		"passphrase is wrong": {Keep: &stack.Keep{Keys: under("other")}}, "--host=127.0.0.1": {Keep: &stack.Keep{Host: "localhost"}},
		fmt.Sprint("--port=", port): {Keep: &stack.Keep{Port: 1}}, "--domains=2": {Domains: 1}, "--strict=false": {Strict: true},
	} {
		wantError(t, s.try(o), says)
	}
	taken := must(net.Listen("tcp", fmt.Sprint("127.0.0.1:", port+3)))
	wantError(t, s.try(stack.Options{}), fmt.Sprintf("port %d is taken", port+3))
	other := newServer(t)
	wantError(t, other.try(stack.Options{Keep: &stack.Keep{Port: port}}), "choose another --port")
	must(0, taken.Close())

	for _, c := range []struct{ file, old, new, says string }{
		{"kept.json", `"version": 1`, `"version": 2`, "later release"},
		{"kept.json", `"replicas": 2`, `"replicas": 0`, "damaged"},
		{"kept.json", `{`, ``, "damaged"},
		{"kept.json", `"age1`, `"age2`, "recipient"},
		{"kept.json", `127.0.0.1`, `localhost`, "signed directory"},
		{"kms.age", "\n", "\nAAAA", "kms.age is damaged"},
		{"identity.age", "-----BEGIN", "", "identity.age is damaged"},
		{"b-ra.db", "SQLite format", "", "b-ra.db: the database is damaged"},
	} {
		must(0, os.WriteFile(filepath.Join(home, c.file), []byte(strings.Replace(before[c.file], c.old, c.new, 1)), 0o600))
		wantError(t, s.try(stack.Options{}), c.says)
		must(0, os.WriteFile(filepath.Join(home, c.file), []byte(before[c.file]), 0o600))
	}
	if !maps.Equal(files(home), before) || keep.Exists(other.dir) {
		t.Error("a failed start has changed a folder")
	}
	if s.start(); !s.Resumed || len(s.Domains) != 2 || len(s.Authorities["b/ra"].Replicas()) != 2 {
		t.Error("the stack has forgotten its plan")
	}
}

func TestNoKeyIsKeptInTheClear(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.found(stack.Options{})
	seed, backup := string(s.KMS.Seed()), filepath.Join(s.dir, "backup")
	s.car(t.TempDir(), "WVW123")
	must(must(keep.Open(s.dir)).Backup(t.Context(), backup))
	s.stop()
	for name, content := range files(s.dir) {
		if strings.Contains(content, seed) || strings.Contains(content, "PRIVATE KEY") || strings.Contains(content, "AGE-SECRET-KEY") || strings.Contains(content, "WVW123") != strings.HasSuffix(name, "a-ltca.db") {
			t.Errorf("%s holds a secret, or lacks the vehicle", name)
		}
	}

	t.Run("age opens a member's key", func(t *testing.T) {
		v := must(under("sesame").Open(filepath.Join(s.dir, "kept")))
		cmd := exec.Command(testtool.Program(t, "age"), "-d", "-i", "-", filepath.Join(s.dir, "kept", "a-oem.key"))
		if cmd.Stdin = strings.NewReader(v.String()); !bytes.Contains(must(cmd.Output()), []byte("BEGIN PRIVATE KEY")) {
			t.Error("it is no key")
		}
	})
}

func TestABadBackupRestoresNothing(t *testing.T) {
	t.Parallel()
	s, ctx, elsewhere := newServer(t), t.Context(), t.TempDir()
	s.found(stack.Options{})
	path, folder := filepath.Join(t.TempDir(), "backup"), must(keep.Open(s.dir))
	must(folder.Backup(ctx, path))
	_, err := folder.Backup(ctx, path)
	wantError(t, err, "not overwritten")
	seed := filepath.Join(folder.Home, "kms.age")
	must(0, os.WriteFile(seed, nil, 0o600))
	_, err = folder.Backup(ctx, path+"2")
	wantError(t, err, "has changed since the last start")
	_, _, err = keep.Restore(ctx, path, s.dir, under("sesame"))
	wantError(t, err, "not overwritten")
	_, _, err = keep.Restore(ctx, path, elsewhere, under("other"))
	wantError(t, err, "passphrase is wrong")

	whole := must(os.ReadFile(path))
	changed := slices.Clone(whole)
	changed[len(whole)/2] ^= 1
	// Anyone who has read kept.json can encrypt to the folder.
	var escaping bytes.Buffer
	outer := zip.NewWriter(&escaping)
	must(0, outer.Copy(must(zip.NewReader(bytes.NewReader(whole), int64(len(whole)))).File[0]))
	encrypted := must(age.Encrypt(must(outer.CreateHeader(&zip.FileHeader{Name: "kept.tar.age"})), must(age.ParseX25519Recipient(folder.Recipient))))
	inner := tar.NewWriter(encrypted)
	must(0, errors.Join(inner.WriteHeader(&tar.Header{Name: "../escaped"}), inner.Close(), encrypted.Close(), outer.Close()))
	for says, content := range map[string][]byte{"not a whole backup": whole[:len(whole)-99], "is damaged": changed, "no file of a kept folder": escaping.Bytes()} {
		must(0, os.WriteFile(path, content, 0o600))
		_, _, err = keep.Restore(ctx, path, elsewhere, under("sesame"))
		if wantError(t, err, says); len(files(elsewhere)) > 0 {
			t.Errorf("it left %v", slices.Collect(maps.Keys(files(elsewhere))))
		}
	}
}

func TestASemesterRenewsSweepsAndWarns(t *testing.T) {
	t.Parallel()
	s, ctx := newServer(t), t.Context()
	s.found(stack.Options{})
	car := s.car(t.TempDir(), "car")
	must(car.Refill(ctx, vehicle.Refill{Count: 12}))
	sweep := func(after, since time.Duration, want int) {
		t.Helper()
		s.advance(after)
		if must(0, s.Sweep(ctx, since)); s.rows("a/ltca", "Tickets") != want || s.rows("a/pca", "Batches") != want || s.rows("a/ltca", "Vehicles") != 1 {
			t.Errorf("there are not %d tickets and batches, and the vehicle", want)
		}
	}
	sweep(1024*7*day, 15*time.Hour, 1) // A clock that jumps ahead, and is set right.
	sweep(-1024*7*day, time.Hour, 1)
	sweep(90*day, 90*day, 1)
	sweep(1024*7*day, 12*time.Hour, 1) // The same, when the rows are all but due.
	sweep(-1024*7*day, 0, 1)
	sweep(2*day, 2*day, 1)
	s.start()
	sweep(2*time.Hour, 2*time.Hour, 0)

	s.advance(91 * day)
	health := func() error {
		_, err := s.client().Health(ctx, car.Trust().Home.LTCA())
		return err
	}
	wantError(t, health(), "certificate has expired")
	must(0, errors.Join(s.Roll(ctx), health(), s.Expiring()))

	s.advance(125 * day)
	wantError(t, s.Expiring(), "directory expires on")
	must(0, errors.Join(s.Ceremonies["a"].Publish(ctx, "a"), s.Expiring()))
	s.advance(700 * day)
	wantError(t, s.Expiring(), "vpki ca rotate pca")
}
