package vehicle

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

var listeners = flag.Int("listeners", 1, "how many of the road's 200 cars hear all others; the rest hear those")

// driver is a car on the road, with what the test knows that it has heard.
type driver struct {
	*bench
	offset time.Duration
	heard  map[ieee1609dot2.HashedID8]bool
	// warned is set once it has a list that names the rogue.
	warned bool
}

// Slots are ten seconds here, so that half a minute crosses three edges.
func TestARoadOf200CarsRejectsNoHonestMessage(t *testing.T) {
	const cars, slotSeconds, revokedAt = 200, 10, 14 * time.Second
	home := testpki.NewDomain("a", func(d *wire.Directory) {
		d.Policy.SlotSeconds = slotSeconds
		d.Policy.Profiles[0].Circle = &wire.Circle{Latitude: munich.Latitude, Longitude: munich.Longitude, RadiusMetres: 5000}
	})
	random, road := rand.New(rand.NewPCG(13, 1)), make([]*driver, cars)
	for i := range road {
		road[i] = &driver{bench: newBench(t, home, 0), offset: time.Duration(random.Int64N(int64(time.Second))), heard: map[ieee1609dot2.HashedID8]bool{}}
	}
	road[0].offset, road[1].offset = 0, time.Second
	rogue, berlin := road[cars-1], testpki.Must(ieee1609dot2.PointAt(52.52, 13.405))
	counts, old := map[problem.Code]int{}, map[time.Duration][]byte{}
	expect := func(to *driver, what string, err error, want problem.Code) {
		t.Helper()
		if counts[want]++; problem.CodeOf(err) != want || want == testpki.Accepted && err != nil {
			t.Fatalf("at %v, %s gives %v, want %q", to.now.Sub(begin), what, err, want)
		}
	}

	for at := 6 * time.Second; at < 33*time.Second; at += tick {
		sent := make([]*ieee1609dot2.Message, cars)
		for i, car := range road {
			// The rogue never updates, so it goes on sending.
			if car.now = begin.Add(at + car.offset); car != rogue && random.IntN(30) == 0 {
				list := home.CRL("pca", 0, ticket.Floor(crl.Covered(home.Domain, begin.Add(at)), slotSeconds))
				if car.warned = at >= revokedAt; car.warned {
					list.Sequence, list.Batches = 1, rogue.issued[0].Entry.Append(nil)
				}
				testpki.Must(0, car.lists.Add(home.Sign("pca", list), car.set, car.now))
			}
			sent[i] = car.send(Sending{Location: &munich})
		}

		for i, car := range road {
			var burst [][]byte
			var from []int
			for j, m := range sent {
				if j != i && (i < *listeners || j < *listeners) && random.IntN(10) > 0 {
					burst, from = append(burst, m.Raw), append(from, j)
				}
			}
			verdicts := make([]verify.Verdict, len(burst))
			if i%2 == 0 {
				verdicts = car.ReceiveBurst(burst)
			}
			for n, j := range from {
				if i%2 == 1 {
					_, verdicts[n].Err = car.Receive(burst[n])
				}
				m, want := sent[j], testpki.Accepted
				if car.heard[m.SignerDigest] = car.heard[m.SignerDigest] || m.Signer != nil; !car.heard[m.SignerDigest] {
					want = problem.UnknownDigest
				} else if road[j] == rogue && car.warned {
					want = problem.Revoked
				}
				expect(car, "a neighbour's message", verdicts[n].Err, want)
				if n == 0 && i == 0 && want == testpki.Accepted {
					_, err := car.Receive(m.Raw)
					expect(car, "a replay", err, problem.Replayed)
				}
			}
		}

		if at%time.Second == 0 {
			car, sender := road[0], road[cars-2]
			_, err := car.Receive(sender.send(Sending{Location: &berlin, Signer: ByCertificate}).Raw)
			expect(car, "a message from far away", err, problem.OutOfRegion)
			if held := old[at-4*time.Second]; held != nil {
				_, err = car.Receive(held)
				expect(car, "a message that was held back", err, problem.TooOld)
			}
			old[at] = testpki.Must(sender.Sign([]byte("held back"), 0))
			car.heard[testpki.Must(sender.Current()).Certificate.HashedID8()] = true
		}
	}
	t.Log(counts)
	// Of the tenth who miss a new certificate, those who ask get it with the next message.
	if unknown := counts[problem.UnknownDigest]; unknown == 0 || unknown > counts[testpki.Accepted]/200 || counts[problem.Revoked] < 100 || counts[problem.Replayed] == 0 || counts[problem.TooOld] == 0 {
		t.Errorf("the verdicts are %v", counts)
	}
}
