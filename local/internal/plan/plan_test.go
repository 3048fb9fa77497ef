package plan

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/bench"
)

// With these a batch costs 1 ms and 20 µs a pseudonym, and a ticket 3 ms.
var costs = &bench.Result{
	PCA: bench.Kinds{Derived: 30, Listed: 50}, PCAAt1000: bench.Kinds{Derived: 21, Listed: 41}, Ticket: 3000, Start: 150,
	Bytes: bench.Bytes{Reply: 220, BatchRows: 400, TicketRows: 600},
}

// byHand has 1,000 refills and 1,000 trips a second. Each refill is of 120 pseudonyms.
func byHand() Fleet {
	return Fleet{
		Vehicles: 86.4e6, Hours: 10, Trips: 1, Refills: 1, Lifetime: 5 * time.Minute, Period: time.Hour, Fresh: 10 * time.Minute,
		RetentionDays: 100, Peak: 2.1, Crowd: 1, PCAs: 1, MaxInstances: 120, Backups: Full, Armor: Standard,
	}
}

// near holds a figure to within a share of the wanted one.
func near(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if !(math.Abs(got-want) <= share*want) {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func usd(p *Plan, item string) float64 {
	return p.Prices[slices.IndexFunc(p.Prices, func(price Price) bool { return price.Item == item })].USD
}

func TestThePlanAgreesWithASumByHand(t *testing.T) {
	f := byHand()
	p := Make(f, costs)
	// The LTCA has 3 and the PCA 3.5 cores of work, at 60 %. Spanner's 6,300 writes and as many reads a second take 3.2 nodes.
	if p.Pseudonyms != 120_000 || p.LTCA != (Instances{6, 11}) || p.PCA != (Instances{6, 13}) || p.SpannerNodes != 4 || p.RedisGB != 2 {
		t.Errorf("the plan is %+v", p)
	}
	near(t, "storage", p.StorageGB, 12_960, 1e-9)
	// A trip has three downloads and ten checks of the directory.
	near(t, "lookups", p.Lists.Lookups, 13_000, 1e-9)
	// The pieces' 6 URLs in 50 caches are each asked 10 times a second, and the directory 200 times.
	misses := 3000.0/21 + 10_000.0/12_001
	near(t, "misses", p.Lists.Misses, misses, 1e-9)
	// A month has 2,628 million refills, each with 36,340 bytes, which make 88,943 GiB.
	for item, want := range map[string]float64{
		"Cloud Run, requests":   2.628 * (2000 + misses) * 0.40,
		"Cloud Armor, requests": 2.628 * (2000 + misses) * 0.75,
		"Egress":                10_240*0.12 + (88_943-10_240)*0.08,
		"Cloud CDN, lookups":    2.628 * 13_000 * 0.75,
		"Cloud CDN, bytes":      10_240*0.08 + (13_828-10_240)*0.055 + 193*0.01,
		"Spanner, nodes":        4 * 0.90 * 730,
		"Spanner, backups":      7 * 1296,
	} {
		near(t, item, usd(p, item), want, 1e-4)
	}
	if p.Crowd.Instances != p.PCA.Mean {
		t.Errorf("no crowd takes the PCA from %d instances to %d", p.PCA.Mean, p.Crowd.Instances)
	}
	// Each of four refills takes three periods, and an update is one lookup.
	often := f
	often.Refills, often.Updates = 4, 8
	if p := Make(often, costs); p.Batch != 36 || math.Round(p.Lists.Lookups) != 21_000 {
		t.Errorf("with more refills and updates the plan is %+v", p)
	}
	often.PCAs = 2
	near(t, "lookups with two PCAs", Make(often, costs).Lists.Lookups, 32_000, 1e-9)
	if f.Listed = true; Make(f, costs).PCA.Mean != 10 {
		t.Errorf("listed keys take %+v", Make(f, costs).PCA)
	}
	if f.Vehicles = 100; Make(f, costs).SpannerNodes != 0.1 {
		t.Errorf("a pilot takes %v nodes", Make(f, costs).SpannerNodes)
	}
}

func TestListsHoldWhatRevokedVehiclesHaveLeft(t *testing.T) {
	// Of 1,000 vehicles revoked an hour, one in four has some of a six-hour batch
	// left, and is listed for three hours on average.
	f := byHand()
	f.Hours, f.Revocations = 6, 1000*365*24
	compact := Make(f, costs)
	near(t, "entries", compact.Lists.Entries, 750, 1e-9)
	near(t, "bytes", compact.Lists.TripBytes, 150+750*54, 1e-9)
	// At a fetch, such a batch has two hours left on average.
	f.Strict = true
	strict := Make(f, costs)
	near(t, "strict bytes", strict.Lists.TripBytes, 150+750*24*8, 0.01)
	near(t, "strict rows", strict.Writes-compact.Writes, 72_000, 1e-9)
	near(t, "strict storage", strict.StorageGB/compact.StorageGB, (1000+72*84)/1000.0, 1e-9)
	// Four times as much takes three pieces, for each of the trip's two downloads.
	f.Revocations *= 4
	near(t, "further lookups", Make(f, costs).Lists.Lookups-strict.Lists.Lookups, 4000, 1e-9)
}

func TestTheCheaperChoiceIsTakenUnlessOneIsGiven(t *testing.T) {
	f := byHand()
	f.Backups, f.Armor = Incremental, Enterprise
	p := Make(f, costs)
	near(t, "Enterprise nodes", usd(p, "Spanner, nodes"), 4*1.23*730, 1e-9)
	// In 14 days, a full backup is held for 20, and 13 of a day's rows for 19 down to 7.
	near(t, "incremental backups", usd(p, "Spanner, backups"), (1296*20+12.96*169)/14, 1e-9)
	near(t, "Cloud Armor", usd(p, "Cloud Armor, Enterprise")+usd(p, "Cloud Armor, requests"), 3000+88_943*0.05+13_828*0.025, 1e-4)

	for vehicles, want := range map[float64]string{1000: "full standard", 350e6: "incremental enterprise"} {
		f.Vehicles, f.Hours, f.Backups, f.Armor = vehicles, 1, "", ""
		if p := Make(f, costs); string(p.Backups)+" "+string(p.Armor) != want {
			t.Errorf("%v vehicles get %s and %s, want %s", vehicles, p.Backups, p.Armor, want)
		}
	}
}

func TestACrowdIsAbsorbedOnlyIfThereIsRoom(t *testing.T) {
	const mean, capacity = 1000, 200
	calm, crowd, capped := replay(mean, 1.5, capacity, 120, 1), replay(mean, 5, capacity, 120, 1), replay(mean, 5, capacity, 20, 1)
	if !calm.Absorbed || calm.LongestWait != 0 {
		t.Errorf("what fits the spare 40 %% gives %+v", calm)
	}
	if !crowd.Absorbed || crowd.LongestWait <= 0 || crowd.After < window || crowd.Instances < 42 {
		t.Errorf("five times the load gives %+v", crowd)
	}
	if capped.Absorbed || capped.Instances != 20 || capped.LongestWait <= crowd.LongestWait {
		t.Errorf("with too few instances it gives %+v", capped)
	}
}
