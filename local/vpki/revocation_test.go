package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/store"
)

// desk is an operator's shell at a running stack.
type desk struct {
	*shell
	stack *site.Manifest
}

func newDesk(t *testing.T, args ...string) desk {
	s := newShell(t)
	s.up(args...)
	m, err := site.ReadManifest(filepath.Join(s.dir, ".vpki"))
	if err != nil {
		t.Fatal(err)
	}
	return desk{s, m}
}

// says runs a command that must succeed and print want.
func (d desk) says(want string, args ...string) string {
	d.t.Helper()
	out := d.run(args...)
	if !strings.Contains(out, want) {
		d.t.Fatalf("vpki %v does not say %q: %s", args, want, out)
	}
	return out
}

// drive enrols a car under its ID, and leaves a message of it in ID.oer.
func (d desk) drive(id, home string, refill ...string) (message string) {
	d.t.Helper()
	d.run("vehicle", "enroll", id, "--id", id, "--domain", home)
	d.run(append([]string{"vehicle", "refill", id, "--for", "2h"}, refill...)...)
	d.sign(id, id+".oer")
	return id + ".oer"
}

// judged has a domain verify a new message of a car, twice if a slot ends in between.
func (d desk) judged(want, car, domain string) {
	d.t.Helper()
	for range 2 {
		d.sign(car, "now.oer")
		stdout, stderr, ok := d.try("", "verify", "now.oer", "--domain", domain)
		if strings.Contains(stderr, "expired") {
			continue
		}
		if ok != (want == "is valid") || !strings.Contains(stdout+stderr, want) || strings.Contains(stdout, "stale") {
			d.t.Fatalf("in %s, want %q of %s's message, got: %s%s", domain, want, car, stdout, stderr)
		}
		return
	}
	d.t.Fatalf("the new messages of %s are expired", car)
}

func (d desk) removed(car string, domains ...string) {
	d.t.Helper()
	for _, domain := range domains {
		d.judged("revoked", car, domain)
	}
	d.fail("revoked", "vehicle", "refill", car)
}

// key returns the file of a member, given as domain/name.
func (d desk) key(member string) string {
	d.t.Helper()
	for _, path := range d.stack.Keys {
		if filepath.Base(path) == strings.Replace(member, "/", "-", 1)+".key" {
			return path
		}
	}
	d.t.Fatalf("the stack has no key of %s", member)
	return ""
}

// countersign signs where no stack can be found.
func (d desk) countersign(warrant string, operators ...string) {
	d.t.Helper()
	for _, name := range operators {
		d.says(name, "ra", "warrant", "sign", warrant, "--key", d.key(name), "--as", name, "--dir", "nowhere")
	}
}

// rewrite copies a file with a piece of text replaced.
func (d desk) rewrite(from, to, old, replacement string) {
	d.t.Helper()
	text, err := os.ReadFile(filepath.Join(d.dir, from))
	if err != nil || !strings.Contains(string(text), old) {
		d.t.Fatalf("%s lacks %q: %v", from, old, err)
	}
	d.write(to, strings.Replace(string(text), old, replacement, 1))
}

func TestOperatorsGoFromAReportToARevocation(t *testing.T) {
	d := newDesk(t)
	root := d.stack.Domains[0].Root
	d.drive("BYSTANDER", "a")
	for _, keys := range []string{"derived", "listed"} {
		id := strings.ToUpper(keys) + "1"
		message, evidence := d.drive(id, "a", "--keys", keys), id+".json"
		d.judged("is valid", id, "a")
		d.run("ra", "report", message, "--note", keys+"\x1b[2J")
		d.says(`"`+keys+`\x1b[2J"`, "ra", "reports")
		if out := d.says(keys, "ra", "validate", message); strings.Contains(out, id) {
			t.Fatalf("validation names the vehicle: %s", out)
		}
		d.says(id, "ra", "resolve", message, "--reason", "case 17", "--out", evidence)
		d.says(`"vehicle_id": "`+id, "verify", evidence, "--root", root, "--dir", "nowhere", "--json")
		d.says(id, "inspect", evidence)
		d.says("is done", "ra", "revoke", message, "--reason", "case 17")
		if _, stderr, ok := d.try("", "verify", message); ok || !regexp.MustCompile("revoked|expired").MatchString(stderr) {
			t.Fatalf("the reported message is not rejected: %s", stderr)
		}
		d.removed(id, "a")
	}
	d.judged("is valid", "BYSTANDER", "a")
	d.run("vehicle", "refill", "BYSTANDER")
	d.says("X.509", "inspect", root)
	d.says("No vehicle", "ra", "flagged")
	d.says("No revocation", "ra", "jobs")
	d.fail("--root", "verify", "LISTED1.json", "--dir", "nowhere")
	d.fail("new file", "ra", "resolve", "BYSTANDER.oer", "--reason", "case 18", "--out", "LISTED1.json")

	if out := d.run("ra", "log", "ltca", "--out", "log.json"); strings.Count(out, "resolve") != 2 || strings.Count(out, "revoke") != 2 {
		t.Fatalf("the LTCA's log does not hold two resolutions and two revocations: %s", out)
	}
	d.says("entry 4", "inspect", "log.json")
	d.says("a/ra", "ra", "log", "pca")
	d.says("validate", "ra", "log", "ra")

	if out := d.run("audit"); strings.Count(out, ": 0 findings") != 3 || !strings.Contains(out, "2 Revocations") {
		t.Errorf("the audit printed: %s", out)
	}
	db := d.stack.Domains[0].Databases["pca"]
	client := must(db.Open(t.Context(), must(instance.Schema("pca"))))
	defer client.Close()
	must(0, client.Apply(t.Context(), store.Write{Op: store.Delete, Table: "Revocations", Keys: store.All()}))
	d.fail(`"found": 2`, "audit", "pca", "--json", "--url", d.stack.Domains[0].DirectoryURL, "--database", db.Name, "--spanner-endpoint", db.Endpoint)
	d.fail("no authority", "audit", "crl")
}

func TestAWarrantsFileTakesAQuorumAndCoversOnlyItsTerms(t *testing.T) {
	d := newDesk(t)
	message, other := d.drive("SUSPECT", "a"), d.drive("STOLEN", "a")
	d.fail("needs 2 operators", "ra", "resolve", message, "--reason", "case 17", "--key", d.key("a/operator-1"))
	d.run("ra", "warrant", "new", "resolve", message, "--reason", "case 17", "--out", "w.json")
	d.countersign("w.json", "a/operator-1", "a/operator-1")
	d.fail("needs 2 operators", "ra", "resolve", message, "--warrant", "w.json")
	d.countersign("w.json", "a/operator-2")
	d.says(`"case 17"`, "ra", "warrant", "show", "w.json")
	d.rewrite("w.json", "altered.json", "case 17", "case 18")
	d.fail("not the one in its warrant", "ra", "warrant", "sign", "altered.json")
	d.fail("ticket", "ra", "resolve", other, "--warrant", "w.json")
	d.fail("not to revoke", "ra", "revoke", "--warrant", "w.json")
	d.says("is empty", "ra", "log", "ltca")
	d.says("SUSPECT", "ra", "resolve", message, "--warrant", "w.json", "--key", d.key("a/operator-3"))

	d.run("ra", "warrant", "new", "revoke", "--vehicle", "stolen", "--reason", "theft", "--out", "v.json")
	d.countersign("v.json", "a/operator-2", "a/operator-3")
	var result struct{ Jobs []struct{ ID string } }
	if err := json.Unmarshal([]byte(d.run("ra", "revoke", "--warrant", "v.json", "--json")), &result); err != nil || len(result.Jobs) != 1 {
		t.Fatalf("want one job, got %v, %v", result, err)
	}
	d.says("is done", "ra", "jobs", result.Jobs[0].ID)
	d.removed("STOLEN", "a")
	d.judged("is valid", "SUSPECT", "a")
	d.says("is done", "ra", "revoke", "--vehicle", "SUSPECT", "--reason", "scrapped")
	d.removed("SUSPECT", "a")
	d.fail("vehicle", "ra", "revoke", "--vehicle", "NOBODY", "--reason", "scrapped")
}

func TestVisitorsAreResolvedAndRevokedWhereTrustReaches(t *testing.T) {
	d := newDesk(t, "--domains", "3")
	for _, trip := range []struct{ car, home, abroad, asked string }{{"AB", "a", "b", "a"}, {"BC", "b", "c", "c"}} {
		message := d.drive(trip.car, trip.home, "--domain", trip.abroad)
		d.judged("is valid", trip.car, trip.home)
		d.judged("is valid", trip.car, trip.abroad)
		d.says(`"`+trip.car+`" of domain `+trip.home, "ra", "resolve", message, "--reason", "case 17", "--domain", trip.asked)
		d.says("is done", "ra", "revoke", message, "--reason", "case 17", "--domain", trip.asked)
		d.removed(trip.car, trip.home, trip.abroad)
	}
	d.fail("trusts", "verify", "BC.oer")
	d.run("vehicle", "enroll", "AC", "--id", "AC")
	d.fail("trust", "vehicle", "refill", "AC", "--domain", "c")

	// The operators of b alone stop a visitor's ticket, but cannot name its holder.
	message := d.drive("GUEST", "a", "--domain", "b")
	asB := []string{message, "--reason", "case 18", "--domain", "b", "--key", d.key("b/operator-1"), "--key", d.key("b/operator-2")}
	d.fail("home domain's warrant", append([]string{"ra", "resolve"}, asB...)...)
	_, stderr, ok := d.try("", append([]string{"ra", "revoke"}, asB...)...)
	ticket := regexp.MustCompile("a:[0-9a-f]{64}").FindString(stderr)
	if ok || ticket == "" {
		t.Fatalf("want a failure that names the home ticket, got: %s", stderr)
	}
	d.judged("revoked", "GUEST", "b")
	d.run("ra", "warrant", "new", "resolve", message, "--reason", "case 18", "--out", "abroad.json")
	d.run("ra", "warrant", "sign", "abroad.json")
	for _, action := range []string{"resolve", "revoke"} {
		d.run("ra", "warrant", "new", action, "--ticket", ticket, "--reason", "case 18", "--out", action+".json")
		d.countersign(action+".json", "a/operator-1", "a/operator-2")
	}
	d.says("GUEST", "ra", "resolve", message, "--warrant", "abroad.json", "--warrant", "resolve.json", "--domain", "b")
	d.says("is done", "ra", "revoke", "--warrant", "revoke.json")
	d.removed("GUEST", "a", "b")
}

func TestAfterARotationAndAnEvictionTheCommandsStillTellTheTruth(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "--embedded")
	message := d.drive("CAR", "a")
	d.says("on the air until", "vehicle", "status", "CAR")
	d.run("ra", "resolve", message, "--reason", "why", "--out", "before.json")
	d.run("ca", "rotate-root")
	d.run("ca", "rotate", "pca", "--in", "0s")
	d.run("ca", "evict", "pca", "--generation", "1")
	d.eventually("(evicted)", "verify", message)
	d.says(`"CAR"`, "verify", "before.json")
	d.eventually(`"issuer_key_evicted": true`, "ra", "resolve", message, "--reason", "why", "--json")

	d.eventually("has evicted key 1 of a/pca", "vehicle", "refill", "CAR")
	d.fail("off the air until at least", "vehicle", "sign", "CAR")
	d.run("ra", "revoke", message, "--reason", "why")
	d.fail("revoked", "vehicle", "refill", "CAR")
	d.says("off the air: its LTCA has revoked it", "vehicle", "status", "CAR")
	d.says(`"on_air": false`, "vehicle", "status", "CAR", "--json")
	d.fail("revoked", "vehicle", "run", "CAR")
}
