package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/local/internal/survey"
	"github.com/vpkiaas/vpki/shared/testtool"
)

const (
	// hostileNote would act on a page or in a terminal, if it were not kept as text.
	hostileNote = "<img src=x onerror=\"document.title='taken'\"> \x1b[2J\u202e"
	// cloneID would act in a shell.
	cloneID = "WVW$(EXIT 1) 'TWIN'"
)

// troubled has a car with two reports against it, and a cloned one with one.
func troubled(t *testing.T) desk {
	d := newDesk(t)
	d.drive("SECRETCAR", "a")
	d.run("vehicle", "enroll", "bus", "--id", cloneID)
	for i := range 3 {
		must(0, os.CopyFS(filepath.Join(d.dir, fmt.Sprint("clone", i)), os.DirFS(filepath.Join(d.dir, "bus"))))
	}
	d.run("vehicle", "refill", "bus", "--for", "3h")
	for i := range 3 {
		d.fail("overlap", "vehicle", "refill", fmt.Sprint("clone", i))
	}
	d.sign("bus", "bus.oer")
	d.run("ra", "report", "bus.oer", "--note", hostileNote)
	d.run("ra", "report", "SECRETCAR.oer", "--note", "two places at once")
	d.run("vehicle", "report", "bus", "SECRETCAR.oer", "--note", "warns of ice, and the bridge is dry")
	return d
}

func (d desk) status(args ...string) (s survey.Survey) {
	d.t.Helper()
	stdout, _, ok := d.try("", append([]string{"status", "--json"}, args...)...)
	if err := json.Unmarshal([]byte(stdout), &s); err != nil || s.Directory == nil || ok != (len(s.Problems) == 0) {
		d.t.Fatalf("status succeeded %t, with %s", ok, stdout)
	}
	return s
}

func TestStatusLeadsFromReportsAndClonesToTheirRevocation(t *testing.T) {
	t.Parallel()
	began := time.Now()
	d := troubled(t)
	d.eventually("3 reports, 3 refusals (3 overlap)", "status")
	s := d.status()
	if a := s.Reports.Items; len(a) != 2 || len(a[0].Reports) != 2 || a[1].Reports[0].Note != hostileNote || len(s.Flagged.Items) != 1 || len(s.Problems) != 0 {
		t.Fatalf("the status is %+v", s)
	}
	d.says(s.Reports.Items[0].Pseudonym, "inspect", "SECRETCAR.oer")
	if text := d.says("Nothing is wrong", "status"); strings.ContainsAny(text, "\x1b\u202e") {
		t.Errorf("a note reaches the terminal: %q", text)
	}
	issued := 0
	for _, car := range []string{"SECRETCAR", "bus"} {
		var held struct{ Pseudonyms []struct{} }
		must(0, json.Unmarshal([]byte(d.run("vehicle", "export", car, "out", "--json")), &held))
		issued += len(held.Pseudonyms)
	}
	// Each got whole periods, of which less than one has passed.
	if total := s.Activity.Total(); total.Tickets != 2 || total.Pseudonyms < issued || total.Pseudonyms > issued+2*12 {
		t.Errorf("%d pseudonyms are counted as %s", issued, total)
	}
	if log := d.read("up.out"); !regexp.MustCompile(`Z domain a: \d tickets?, \d+ pseudonyms`).MatchString(log) || strings.Contains(log, "SECRET") || strings.Contains(log, "TWIN") {
		t.Errorf("the stack printed:\n%s", log)
	}

	steps := s.Reports.Items[0].Next + "\n" + s.Flagged.Items[0].Next + "\nfor w in revoke-*.json; do vpki ra warrant sign $w; vpki ra revoke --warrant $w; done"
	if output, err := d.script(steps); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	d.removed("SECRETCAR", "a")
	after := d.status()
	if l := after.Lists[0]; l.Entries < 2 || l.Bytes <= s.Lists[0].Bytes || !after.Flagged.Items[0].Revoked {
		t.Errorf("after the revocations, the list is %+v and the flagged are %+v", l, after.Flagged)
	}
	// A list tells of a pseudonym only during its slot.
	if a := after.Reports.Items[0]; !a.Revoked && after.Time.Truncate(5*time.Minute).Before(began) {
		t.Errorf("a revoked pseudonym shows as %+v", a)
	}
}

func TestStatusFailsForWhatAnOperatorMustSeeTo(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	home := d.stack.Domains[0]
	deployed := []string{"--dir", "nowhere", "--url", home.URLs["ra"], "--root", home.Root}
	if s := d.status(deployed...); len(s.Problems) != 0 || !strings.Contains(s.Reports.Unread, "--key") || s.Activity != nil || len(s.Lists) != 1 {
		t.Errorf("without a key or a stack's folder, the status is %+v", s)
	}
	d.says("reports were not read", append([]string{"status"}, deployed...)...)
	d.fail("directory expires on", "status", "--within", "1y1d")
	d.fail("has serial 1, not 2", append([]string{"status", "--serial", "2", "--wait", "200ms"}, deployed...)...)

	d.drive("car", "a")
	d.run("ca", "add-pca", "pca-2", "https://"+must(child.FreeAddr()), "projects/vpki/locations/local/keyRings/vpki/cryptoKeys/a-pca")
	d.eventually("2 problems:\n  a/pca-2: ", "status")
	d.says("pending", "ra", "revoke", "--vehicle", "car", "--reason", "stolen")
	s := d.status(append(deployed, "--key", d.key("a/operator-1"))...)
	if p := s.Pending.Items; len(p) != 1 || !slices.Equal(p[0].WaitsFor, []string{"a/pca-2"}) || s.Lists[0].Entries == 0 || s.Lists[1].Problem == "" {
		t.Fatalf("with a PCA down, the status is %+v", s)
	}
	d.says("a/pca-2    failed", strings.Fields(s.Pending.Items[0].Next)[1:]...)
}

func TestStatusTakesActivityFromPrometheus(t *testing.T) {
	t.Parallel()
	prometheus, d, address := testtool.Program(t, "prometheus"), newDesk(t), must(child.FreeAddr())
	defer must(child.Start(child.Spec{Path: prometheus, Dir: t.TempDir(), Args: []string{
		"--config.file", d.stack.Prometheus, "--web.listen-address", address, "--storage.tsdb.path", "data",
	}})).Kill()
	d.run("vehicle", "enroll", "car", "--id", "car")
	for tries := 0; ; tries++ {
		d.run("vehicle", "refill", "car")
		s := d.status("--prometheus", "http://"+address)
		if s.Activity != nil && s.Activity.Step() == 15*time.Minute && s.Activity.Total().Pseudonyms >= 12 && s.Activity.Total().Tickets > 0 {
			return
		} else if tries == 90 {
			t.Fatalf("Prometheus gives %+v: %s", s.Activity, s.NoActivity)
		}
		time.Sleep(time.Second)
	}
}

func TestAKeptDomainAsksForItsPassphraseOnlyToSign(t *testing.T) {
	t.Parallel()
	d := desk{shell: newShell(t)}
	d.env = []string{"VPKI_PASSPHRASE=" + passphrase}
	d.up("--keep", "--port", fmt.Sprint(stacktest.FreePorts(t)))
	d.write("fleet.csv", "id,public_key\nCAR,"+d.run("vehicle", "key", "car"))
	d.run("oem", "import", "fleet.csv")
	d.env = nil
	d.says("is enrolled", "vehicle", "enroll", "car", "--id", "car")
	d.says("vpki backup FILE", "ca", "rotate", "pca", "--in", "0s")
	d.says("reports were not read", "status", "--wait", "2m")
	d.env = []string{"VPKI_PASSPHRASE=wrong"}
	d.fail("1 problem", "status")
}
