package spec

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/shared/testpki"
)

const cleanPlan = `{
  "domain": "north",
  "root_kms_key": "projects/p/locations/l/keyRings/r/cryptoKeys/root",
  "authorities": [
    {"name": "ltca", "role": "ltca", "url": "https://l.example", "ticket_url": "https://t.example", "kms_key": "projects/p/locations/l/keyRings/r/cryptoKeys/a"},
    {"name": "pca", "role": "pca", "url": "https://p.example", "kms_key": "projects/p/locations/l/keyRings/r/cryptoKeys/b"},
    {"name": "ra", "role": "ra", "url": "https://r.example", "kms_key": "projects/p/locations/l/keyRings/r/cryptoKeys/c"}
  ],
  "policy": {"period_seconds": 1800}
}`

func readPlan(t *testing.T, text string) (ceremony.DomainSpec, error) {
	f, err := jsonfile.Parse("plan.json", textfile.Bytes([]byte(text)))
	if err != nil {
		return ceremony.DomainSpec{}, err
	}
	return Plan(t.Context(), f)
}

func edited(old, replacement string) string { return strings.Replace(cleanPlan, old, replacement, 1) }

func TestEveryOrdinaryPlanReadsAsTheCleanOne(t *testing.T) {
	read := func(text string) string {
		d, err := readPlan(t, text)
		return fmt.Sprint(d, err)
	}
	want := read(cleanPlan)
	if !strings.Contains(want, "period_seconds:1800") || !strings.Contains(want, "slot_seconds:300") || !strings.HasSuffix(want, "<nil>") {
		t.Fatalf("the clean one gives %s", want)
	}
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(cleanPlan, "\n", "\r\n"), strings.ReplaceAll(cleanPlan, "  ", "\t"), strings.ReplaceAll(cleanPlan, "/", `\/`),
		testpki.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(cleanPlan)),
		edited(`"period_seconds": 1800`, `"periodSeconds": "1800"`), edited("1800", "1800.0"), edited(`"domain": "north"`, `"Domain": " north "`),
		edited(`"role": "pca"`, `"role": "PCA", "ticket_url": ""`), edited(`"policy"`, `"members": [], "etsi": false, "policy"`),
	} {
		if got := read(text); got != want {
			t.Errorf("%q gives %s", text, got)
		}
	}
}

func TestAFaultInAPlanNamesItsLineFieldAndCause(t *testing.T) {
	for want, text := range map[string]string{
		`line 2, domain: "North Sea" is not a name`:                edited("north", "North Sea"),
		"line 3, root_kms_key: ":                                   edited("cryptoKeys/root", "cryptoKeys/root/cryptoKeyVersions/1"),
		"line 4, authorities: a domain has one ltca":               edited(`"role": "ra"`, `"role": "pca"`),
		"line 5, authorities[0].ticket_url: it is missing":         edited(`"ticket_url": "https://t.example", `, ""),
		`line 6, authorities[1].url: "p.example" is not https://`:  edited("https://p.example", "p.example"),
		`line 6, authorities[1].role: the role "aa" is not one of`: edited(`"role": "pca"`, `"role": "aa"`),
		"line 6, authorities[1].ticket_url: only the ltca":         edited(`"role": "pca"`, `"role": "pca", "ticket_url": "https://t.example"`),
		"line 6, authorities[1].station_url: ":                     edited(`"role": "pca"`, `"role": "pca", "station_url": "ftp://p.example"`),
		`line 7, authorities[2].name: "pca" is taken`:              edited(`"name": "ra"`, `"name": "pca"`),
		"line 7, authorities[2].uri: there is no such field":       edited(`"url": "https://r`, `"uri": "https://r`),
		"line 7, authorities[2]: this is not JSON":                 edited(`b"},`, `b"}`),
		"line 9, policy.period_seconds: the slot (300 s) must":     edited("1800", "1000"),
		`line 9, policy.period_seconds: "30m" is not a number`:     edited("1800", `"30m"`),
		"line 9, policy.quorum: it must be a whole number from 1":  edited("1800", `1800, "quorum": 0`),
		"line 9, policy.quorum: it is null":                        edited("1800", `1800, "quorum": null`),
		"line 9, policy.profiles: it is null":                      edited("1800", `1800, "profiles": null`),
		"line 9, policy: it is null":                               edited(`{"period_seconds": 1800}`, "null"),
		"line 9, etsi: it is null":                                 edited(`"policy"`, `"etsi": null, "policy"`),
		"line 9, policy.profiles[0].countries[0]: ":                edited("1800", `1800, "profiles": [{"permissions": [36], "countries": [49]}]`),
		"line 9, members[0].key: open absent.pub":                  edited(`"policy"`, `"members": [{"role": "oem", "key": "absent.pub"}], "policy"`),
		"line 9, domain: it is given twice":                        edited(`"policy"`, `"domain": "south", "policy"`),
	} {
		if _, err := readPlan(t, text); !strings.Contains(fmt.Sprint(err), "plan.json, "+want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
