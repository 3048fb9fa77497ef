package main

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestASlipInACeremonyChangesNothing(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "--domains", "2")
	d.says("a/pca has the new key 2, which signs from", "ca", "rotate", "a/pca", "--in", "7d")
	d.says("Root 2 signs", "ca", "rotate-root")
	d.write("profile.json", `{"permissions": [{"psid": "CAM", "ssp": "010000"}], "circle": {"latitude": 48, "longitude": 11, "radius_metres": 900}}`)
	d.says("bitmap SSP 010000;\n    valid within 900 m of latitude 48.0000000°, longitude 11.0000000°", "ca", "profile", "profile.json")
	d.run("ca", "keygen", "new.key")
	d.write("b.offer", d.run("ca", "offer", "--domain", "b"))
	d.write("other.json", `{"permissions": ["DENM"]}`)
	const state = ".vpki/stack.run/root-a/ceremony.json"
	before := d.read(state)
	for command, want := range map[string]string{
		"evict pca --generation 0": "generations count from 1", "evict pca --generation 3": "has no key 3", "evict pca --generation 2": "no successor",
		"evict ltca": "--generation", "rotate ra --in -1h": "must not be negative", "rotate ra --in 7": "such as 90s", "rotate ra --in 4y": "before the new one would sign",
		"rotate pca": "rotated already, to key 2", "rotate pca --in 0s": "--again", "rotate-root": "just been rotated",
		"retire b/operator-2 --domain a": `not in the domain "a"`,
	} {
		d.fail(want, append([]string{"ca"}, strings.Fields(command)...)...)
	}
	d.says("Nothing has changed", "ca", "profile", "profile.json")
	d.says("Nothing has changed", "ca", "add-member", "oem", d.key("a/oem")+".pub", "--name", "oem")
	for command, want := range map[string]string{
		"rotate pca --again --in 0s": "new key 3, which signs at once", "evict pca --generation 1": "Key 1 of a/pca is evicted", "evict a/pca-2": "ALL of its keys",
		"retire a/operator-2": "a/operator-2 is retired", "retire b/oem": "b/oem is retired", "add-member oem new.key.pub": "a/new is listed as oem",
		"rotate-root --again": "Root 3 signs", "reseal": "sealed again", "publish": "has serial 6", "distrust b": "no longer trusts domain b",
		"trust b.offer": "trusts domain b at https://", "profile other.json": "PSID 37 (DENM)",
		"add-pca pca-3 https://p.example projects/vpki/locations/local/keyRings/vpki/cryptoKeys/a-pca": "a/pca-3 is at https://p.example",
	} {
		d.says(want, append(append([]string{"ca"}, strings.Fields(command)...), "--dry-run")...)
	}
	if d.read(state) != before {
		t.Error("the root's folder has changed")
	}

	// Each step that a change suggests can be run.
	var outcome struct{ Next []string }
	must(0, json.Unmarshal([]byte(d.run("ca", "rotate", "b/ra", "--in", "0s", "--json")), &outcome))
	for _, step := range outcome.Next {
		_, command, _ := strings.Cut(step, ": vpki ")
		d.run(strings.Fields(command)...)
	}
	if status := d.run("ca", "status", "--domain", "b"); !regexp.MustCompile(`b/ra +1 +evicted.*\nb/ra +2 +signing`).MatchString(status) {
		t.Errorf("after %q the status is\n%s", outcome.Next, status)
	}
	d.run("status", "--wait", "2m")
	d.run("vehicle", "enroll", "car", "--id", "car")
	d.says("Got ", "vehicle", "refill", "car", "--for", "1d", "--pca", "a/pca-2")
	d.sign("car", "car.oer")
	d.says("circle of 900 m around (48.0000000, 11.0000000)", "inspect", "car.oer")
	d.says("bitmap SSP 010000", "inspect", "car.oer")
	d.says("--latitude=48.0000000 --longitude=11.0000000", "vehicle", "export", "car", "out")
	d.says("a/pca: 0 findings", "audit", "a/pca")
}

func TestTheJSONOfCAStatusHasAllThatItsTextHas(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "--domains", "2")
	d.run("ca", "rotate", "pca")
	d.run("ca", "retire", "operator-3")
	text, document := d.run("ca", "status"), d.run("ca", "status", "--json")
	for _, want := range []string{`a/pca +1 +signing`, `a/pca +2 +waiting`, `a/operator-3 +operator +retired +\w{64}`, `\nb +https://\S+ +` + d.stack.Domains[1].Fingerprint, `quorum of 2`} {
		if !regexp.MustCompile(want).MatchString(text) {
			t.Errorf("the text lacks %s:\n%s", want, text)
		}
	}
	for line := range strings.Lines(text) {
		if regexp.MustCompile(`^(Key of|Member|Peer|New pseudonyms)`).MatchString(line) {
			continue
		}
		for _, cell := range regexp.MustCompile(`  +|^Policy: |\.?\n`).Split(line, -1) {
			if !strings.Contains(document, cell) {
				t.Errorf("the JSON lacks %q", cell)
			}
		}
	}
	var released struct{ Directory, Root time.Time }
	if must(0, json.Unmarshal([]byte(document), &released)); !released.Directory.Before(released.Root) || released.Directory.IsZero() {
		t.Errorf("the fields of the first release are %v", released)
	}
}

func TestASignatureUnderAWrongNameSpoilsNoWarrant(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	message := d.drive("car", "a")
	sign := func(file, key, as string, more ...string) []string {
		return append([]string{"ra", "warrant", "sign", file, "--key", d.key("a/" + key), "--as", as}, more...)
	}
	for _, action := range []string{"resolve", "revoke"} {
		d.run("ra", "warrant", "new", action, message, "--reason", "case 17", "--out", action, "--for", "7d")
		d.fail("is the key of a/operator-1, not of a/operator-2", sign(action, "operator-1", "a/operator-2")...)
		d.fail("not the key of a serving operator", sign(action, "oem", "operator-2")...)
		d.says("1 good, and it needs 2", sign(action, "operator-2", "operator-2")...)
		// Offline nothing can tell, and the true signature under that name must stay.
		if out, warned, _ := d.try("", sign(action, "operator-1", "operator-2", "--dir", "nowhere")...); !strings.Contains(warned, "wrong --as") || !strings.Contains(out, "not checked") {
			t.Errorf("offline it says %s%s", out, warned)
		}
		d.says(`2 good, and it needs 2; void at `+d.stack.Domains[0].URLs["ltca"]+`, and left out there: ["a/operator-2"]`, sign(action, "operator-3", "operator-3")...)
	}
	d.says(`vehicle "CAR"`, "ra", "resolve", message, "--warrant", "resolve", "--out", "evidence.json")
	d.says("evidence is valid", "verify", "evidence.json")
	d.says("is done", "ra", "revoke", "--warrant", "revoke")
	d.says("3 good, and it needs 2\n", sign("revoke", "operator-1", "operator-1")...)
	// Another domain may have the local one's name.
	d.run("ca", "keygen", "other.key")
	d.says("vpki ra revoke --warrant revoke", "ra", "warrant", "sign", "revoke", "--key", "other.key", "--as", "other")
}

func TestARehearsalAndARealRootKeepApart(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const key = `"kms_key": "projects/p/locations/l/keyRings/r/cryptoKeys/k"`
	d.write("plan.json", `{"root_`+key[1:]+`, "policy": {"quorum": 1}, "authorities": [{"name": "pca", "role": "pca", "url": "https://p.example", `+key+`},
		{"name": "ra", "role": "ra", "url": "https://r.example", `+key+`}, {"name": "ltca", "role": "ltca", "url": "https://l.example", "ticket_url": "https://t.example", `+key+`}]}`)
	found := []string{"ca", "init", "plan.json", "--ca", "root", "--operator", d.key("a/operator-1") + ".pub", "--rehearse"}
	d.fail("0 operators", "ca", "init", "plan.json", "--ca", "root", "--rehearse")
	d.says("a quorum of 1", append(found, "--dry-run")...)
	d.fail("holds no root", "ca", "status", "--ca", "root")
	d.says("REHEARSAL", found...)
	d.says("REHEARSAL", "ca", "rotate", "pca", "--ca", "root")
	// The endpoint keeps a broken guard from looking for Google.
	d.fail("holds a rehearsal", append(found[:len(found)-1:len(found)-1], "--domain", "south", "--kms-endpoint", d.stack.KMSEndpoint)...)
	d.fail("holds a real root", append(found, "--ca", d.stack.Domains[0].Ceremony, "--domain", "south")...)
}
