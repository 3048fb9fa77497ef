package verify_test

import (
	"bytes"
	"crypto/elliptic"
	"encoding/binary"
	"flag"
	"fmt"
	"math/big"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

var flood = flag.Int("flood", 4000, "how many made-up certificates to send a receiver")

var begin = wire.Time(now)

// ear is a receiver whose directories and lists the test changes.
type ear struct {
	*verify.Receiver
	t     *testing.T
	set   *trust.Set
	lists *crl.Shelf
}

func listen(t *testing.T, set *trust.Set, o verify.Options) *ear {
	e := &ear{t: t, set: set, lists: new(crl.Shelf)}
	e.Receiver = verify.NewReceiver(func() (*trust.Set, *crl.Shelf) { return e.set, e.lists }, o)
	return e
}

func (e *ear) hear(raw []byte, after time.Duration, want problem.Code) *verify.Result {
	e.t.Helper()
	result, err := e.Verify(raw, begin.Add(after))
	testpki.Expect(e.t, err, want)
	return result
}

var payloads atomic.Int64

// say signs a message that differs from every other, for PSID unless the header has one.
func say(p *testpki.Pseudonym, after time.Duration, h ieee1609dot2.Header) []byte {
	if h.Generated = begin.Add(after); h.PSID == 0 {
		h.PSID = testpki.PSID
	}
	return testpki.Must(ieee1609dot2.Sign(fmt.Append(nil, payloads.Add(1)), h, p.Certificate, p.Private))
}

var full, short = ieee1609dot2.Header{}, ieee1609dot2.Header{ByDigest: true}

func spoil(raw []byte) []byte { return append(slices.Clone(raw[:len(raw)-1]), raw[len(raw)-1]^1) }

// twin turns the signature (r, s) at the end of a message into (r, n-s).
func twin(raw []byte) []byte {
	raw = slices.Clone(raw)
	s := raw[len(raw)-32:]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	return raw
}

func TestADigestPassesOnceItsCertificateHasBeenHeard(t *testing.T) {
	d := testpki.NewDomain("a", func(d *wire.Directory) { d.Policy.Profiles[0].Permissions[0].Ssp = []byte{1, 2} })
	e, p := listen(t, d.Set(), verify.Options{}), batch(d, 1)[0]
	byDigest := say(p, 0, short)
	e.hear(byDigest, 0, problem.UnknownDigest)
	_, err := e.Complete(byDigest)
	if testpki.Expect(t, err, problem.UnknownDigest); !slices.Equal(e.Wanted(), []ieee1609dot2.HashedID3{p.HashedID8().Short()}) || e.Wanted() != nil {
		t.Error("the certificate is not wanted just once")
	}
	e.hear(spoil(say(p, 0, full)), 0, problem.BadSignature)
	e.hear(byDigest, 0, problem.UnknownDigest)
	e.hear(say(p, 0, full), 0, testpki.Accepted)
	e.hear(spoil(byDigest), 0, problem.BadSignature)
	if r := e.hear(byDigest, 0, testpki.Accepted); !r.ByDigest || r.Pseudonym.Digest != p.Digest || !bytes.Equal(r.SSP, []byte{1, 2}) || r.Region != verify.Anywhere || e.Wanted() != nil {
		t.Errorf("the result is %+v", r)
	}
	testpki.Must(verify.Message(testpki.Must(e.Complete(byDigest)), d.Set(), e.lists, begin))

	given := listen(t, d.Set(), verify.Options{Certificates: []*ieee1609dot2.Certificate{p.Certificate}})
	given.hear(byDigest, 0, testpki.Accepted)
	// What could not be reported with its certificate does not verify.
	long := testpki.Must(ieee1609dot2.Sign(make([]byte, wire.MaxMessageBytes-120), ieee1609dot2.Header{PSID: testpki.PSID, Generated: begin, ByDigest: true}, p.Certificate, p.Private))
	given.hear(long, 0, problem.TooLarge)
}

func TestOnePseudonymIsOneSignerHoweverItsCertificateIsSigned(t *testing.T) {
	d := testpki.NewDomain("a")
	p := batch(d, 1)[0]
	other := testpki.Must(ieee1609dot2.ParseCertificate(twin(p.Raw)))
	sayAsOther := func(h ieee1609dot2.Header) []byte {
		h.PSID, h.Generated = testpki.PSID, begin
		return testpki.Must(ieee1609dot2.Sign(fmt.Append(nil, payloads.Add(1)), h, other, p.Private))
	}

	e := listen(t, d.Set(), verify.Options{Neighbours: 2})
	for range 3 {
		e.hear(say(p, 0, full), 0, testpki.Accepted)
		e.hear(sayAsOther(full), 0, problem.NotPermitted)
		e.hear(sayAsOther(short), 0, problem.NotPermitted)
	}
	// Other signers do not make the receiver forget one that talks.
	for range 10 {
		e.hear(say(batch(d, 1)[0], 0, full), 0, testpki.Accepted)
	}
	e.hear(sayAsOther(full), 0, problem.NotPermitted)

	// Whichever comes first stands, also within a burst.
	verdicts := listen(t, d.Set(), verify.Options{}).VerifyBurst([][]byte{sayAsOther(full), say(p, 0, full), say(p, 0, short), sayAsOther(short)}, begin)
	for i, want := range []problem.Code{testpki.Accepted, problem.NotPermitted, problem.NotPermitted, testpki.Accepted} {
		testpki.Expect(t, verdicts[i].Err, want)
	}
}

func TestACachedSignerIsJudgedAgainForEveryMessage(t *testing.T) {
	d, peer := testpki.NewDomain("a"), testpki.NewDomain("b")
	testpki.Join(d, peer)
	e, p, visitor := listen(t, d.Set(peer), verify.Options{Anchors: []*ieee1609dot2.Certificate{d.Root().ITS}}), batch(d, 1)[0], batch(peer, 1)[0]
	for _, h := range []ieee1609dot2.Header{full, short, short} {
		e.hear(say(p, 0, h), 0, testpki.Accepted)
		e.hear(say(visitor, 0, h), 0, testpki.Accepted)
	}
	e.hear(say(p, slot*time.Second-1e3, short), slot*time.Second+verify.DefaultTolerance, problem.Expired)

	e.lists = shelfOf(t, d, d.CRL("pca", 1, now, p))
	e.hear(say(p, 0, short), 0, problem.Revoked)
	e.lists = new(crl.Shelf)

	d.Publish(func(d *wire.Directory) { d.Peers = nil })
	e.set = d.Set()
	e.hear(say(visitor, 0, short), 0, problem.UnknownPseudonym)
	if r := e.hear(say(p, 0, short), 0, testpki.Accepted); r.Pseudonym.PCA.Authority.Domain != d.Domain {
		t.Error("the result has the directory from before")
	}

	// Its root is an anchor too, which must not lift the eviction.
	d.Rotate("pca")
	d.Evict("pca", 1)
	e.set = d.Set()
	e.hear(say(p, 0, short), 0, problem.Evicted)
}

func TestAgeAndReplayGoByPSID(t *testing.T) {
	const denm = ieee1609dot2.DENM
	d := testpki.NewDomain("a", func(d *wire.Directory) {
		d.Policy.Profiles[0].Permissions = append(d.Policy.Profiles[0].Permissions, &wire.Permission{Psid: denm})
	})
	e, p, warning := listen(t, d.Set(), verify.Options{}), batch(d, 1)[0], ieee1609dot2.Header{PSID: denm}
	e.hear(say(p, 0, full), 2*time.Second, testpki.Accepted)
	e.hear(say(p, 0, full), 2*time.Second+time.Millisecond, problem.TooOld)
	e.hear(say(p, 5*time.Second, full), 0, testpki.Accepted)
	e.hear(say(p, 6*time.Second, full), 0, problem.NotYetValid)

	first, late := say(p, 0, warning), say(p, 0, warning)
	e.hear(first, time.Minute, testpki.Accepted)
	byDigest := say(p, time.Second, short)
	e.hear(byDigest, time.Second, testpki.Accepted)
	for _, replay := range [][]byte{byDigest, twin(byDigest), testpki.Must(e.Complete(byDigest)), first} {
		e.hear(replay, time.Second, problem.Replayed)
	}
	// More CAMs than the receiver remembers let none be replayed, and cost no DENM.
	for i := range 100 {
		e.hear(say(p, time.Second+time.Duration(1+i)*time.Millisecond, short), time.Second, testpki.Accepted)
	}
	e.hear(byDigest, time.Second, problem.Replayed)
	e.hear(late, time.Minute, testpki.Accepted)
	testpki.Must(e.VerifyWith(byDigest, begin.Add(time.Minute), verify.AnyAge))

	own := listen(t, d.Set(), verify.Options{Tolerance: -1, Limit: func(uint32) verify.Limit { return verify.Limit{Age: time.Second, Repeats: true} }})
	own.hear(first, 0, testpki.Accepted)
	own.hear(first, 0, testpki.Accepted)
	own.hear(first, 2*time.Second, problem.TooOld)
	own.hear(first, -time.Millisecond, problem.NotYetValid)
}

func TestTheReplayWindowHoldsTheLatestMessages(t *testing.T) {
	const sent, remembered = 100, 64
	d := testpki.NewDomain("a")
	e, p := listen(t, d.Set(), verify.Options{}), batch(d, 1)[0]
	var messages [][]byte
	for i := range sent {
		message := say(p, time.Duration(2*i)*time.Millisecond, full)
		e.hear(message, time.Second, testpki.Accepted)
		messages = append(messages, message)
	}
	for _, replay := range messages {
		e.hear(replay, time.Second, problem.Replayed)
	}

	// A message that comes late passes only if it is newer than all that are forgotten.
	lastForgotten := 2 * (sent - remembered - 1) * time.Millisecond
	e.hear(say(p, lastForgotten-time.Millisecond, full), time.Second, problem.Replayed)
	e.hear(say(p, lastForgotten+time.Millisecond, full), time.Second, testpki.Accepted)
}

func TestNoToleranceLetsThreePseudonymsOverlap(t *testing.T) {
	d := testpki.NewDomain("a")
	e, p := listen(t, d.Set(), verify.Options{Tolerance: time.Hour}), batch(d, 2)[1]
	for after, want := range map[time.Duration]problem.Code{slot*time.Second/2 - 1: problem.NotYetValid, slot * time.Second * 5 / 2: problem.Expired} {
		e.hear(say(p, slot*time.Second, full), after, want)
	}
}

func TestAPastTimeSaysThatTheListNoLongerCoversIt(t *testing.T) {
	d := testpki.NewDomain("a")
	e, p := listen(t, d.Set(), verify.Options{}), batch(d, 1)[0]
	e.lists = shelfOf(t, d, d.CRL("pca", 1, now+slot))
	e.hear(say(p, 0, full), 0, problem.Expired)
	if r := testpki.Must(e.VerifyWith(say(p, 0, full), begin, verify.Past)); !strings.Contains(r.Stale, "revocation was not checked") {
		t.Errorf("stale is %q", r.Stale)
	}
}

func TestARegionIsCheckedOrSaidNotToBe(t *testing.T) {
	centre, near, far := ieee1609dot2.Point{Latitude: 48e7, Longitude: 11e7}, ieee1609dot2.Point{Latitude: 48.008e7, Longitude: 11e7}, ieee1609dot2.Point{Latitude: 48.01e7, Longitude: 11e7}
	circle := testpki.NewDomain("a", func(d *wire.Directory) {
		d.Policy.Profiles[0].Circle = &wire.Circle{Latitude: centre.Latitude, Longitude: centre.Longitude, RadiusMetres: 1000}
	})
	country := testpki.NewDomain("a", func(d *wire.Directory) { d.Policy.Profiles[0].Countries = []uint32{276} })
	for _, c := range []struct {
		d    *testpki.Domain
		at   *ieee1609dot2.Point
		want verify.Placement
	}{{circle, &near, verify.Inside}, {circle, &far, verify.Outside}, {circle, nil, verify.Unlocated}, {country, &far, verify.InCountries}} {
		e, message := listen(t, c.d.Set(), verify.Options{}), say(batch(c.d, 1)[0], 0, ieee1609dot2.Header{Location: c.at})
		e.hear(message, 0, map[verify.Placement]problem.Code{verify.Outside: problem.OutOfRegion}[c.want])
		if r := testpki.Must(verify.Message(message, e.set, e.lists, begin)); r.Region != c.want || c.at != nil && *r.Location != *c.at {
			t.Errorf("at %v the region is %q, want %q", r.Location, r.Region, c.want)
		}
	}
}

func TestCertificatesOfOtherTimesPushOutNoNewNeighbour(t *testing.T) {
	d := testpki.NewDomain("a")
	e, stock, at := listen(t, d.Set(), verify.Options{Neighbours: 2}), batch(d, 9), 4*slot*time.Second+time.Minute
	e.hear(say(stock[4], at, full), at, testpki.Accepted)
	for i := range 4 {
		for _, h := range []ieee1609dot2.Header{full, short} {
			e.hear(say(stock[i], at, h), at, problem.Expired)
			e.hear(say(stock[5+i], at, h), at, problem.NotYetValid)
		}
	}
	e.hear(say(stock[4], at, short), at, testpki.Accepted)
}

func TestAMessageThatCouldNotBeReadWithItsCertificateIsRefused(t *testing.T) {
	root, key := issue(nil, 1, nil), testpki.NewKey()
	template := &ieee1609dot2.Template{NotBefore: begin, Lifetime: time.Hour, PublicKey: &key.PublicKey}
	template.Permissions = slices.Repeat([]ieee1609dot2.Permission{{PSID: testpki.PSID}}, ieee1609dot2.MaxEntries/2+1)
	car := holding(testpki.Must(ieee1609dot2.CreateCertificate(template, root.Certificate, root.Private)), key)
	e := listen(t, nil, verify.Options{Anchors: []*ieee1609dot2.Certificate{root.Certificate}})
	e.hear(say(car, 0, full), 0, testpki.Accepted)
	e.hear(say(car, 0, short), 0, testpki.Accepted)
	e.hear(say(car, 0, ieee1609dot2.Header{ByDigest: true, Requests: make([]ieee1609dot2.HashedID3, ieee1609dot2.MaxEntries/2)}), 0, problem.TooLarge)
}

func TestABurstGetsTheVerdictsOfOneAfterAnother(t *testing.T) {
	d, random := testpki.NewDomain("a"), rand.New(rand.NewPCG(1, 3))
	senders := []*testpki.Pseudonym{batch(testpki.NewDomain("c"), 1)[0]}
	for range 20 {
		senders = append(senders, batch(d, 1)[0])
	}
	one, many, seen := listen(t, d.Set(), verify.Options{}), listen(t, d.Set(), verify.Options{}), map[problem.Code]bool{}
	one.lists = shelfOf(t, d, d.CRL("pca", 1, now, senders[1]))
	many.lists = one.lists
	for range 12 {
		var burst [][]byte
		for range random.IntN(70) {
			byDigest := random.IntN(4) > 0
			message := say(senders[random.IntN(len(senders))], 0, ieee1609dot2.Header{ByDigest: byDigest})
			switch random.IntN(16) {
			case 0:
				message = spoil(message)
			case 1:
				message = twin(message)
			case 2:
				message = message[:20]
			case 3:
				burst = append(burst, message)
			}
			burst = append(burst, message)
		}
		for i, verdict := range many.VerifyBurst(burst, begin) {
			result, err := one.Verify(burst[i], begin)
			if seen[problem.CodeOf(err)] = true; fmt.Sprint(err) != fmt.Sprint(verdict.Err) || err == nil && !bytes.Equal(result.Payload, verdict.Result.Payload) {
				t.Fatalf("alone a message gives %v, and in a burst %v", err, verdict.Err)
			}
		}
	}
	if len(seen) != 7 {
		t.Errorf("the verdicts were only %v", seen)
	}
}

func TestAMessageHeardOnManyThreadsPassesOnce(t *testing.T) {
	d := testpki.NewDomain("a")
	e := listen(t, d.Set(), verify.Options{})
	for range 20 {
		message, passed := say(batch(d, 1)[0], 0, full), new(atomic.Int32)
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if e.VerifyBurst([][]byte{message}, begin)[0].Err == nil {
					passed.Add(1)
				}
			})
		}
		if wg.Wait(); passed.Load() != 1 {
			t.Fatalf("it passed %d times", passed.Load())
		}
	}
}

func TestAFloodOfCertificatesEvictsNoNeighbourAndFillsNoMemory(t *testing.T) {
	d, options := testpki.NewDomain("a"), verify.Options{}
	if *flood < 8*verify.DefaultNeighbours {
		options.Neighbours = 200
	}
	e, neighbours := listen(t, d.Set(), options), make([]*testpki.Pseudonym, 200)
	for i := range neighbours {
		neighbours[i] = batch(d, 1)[0]
		e.hear(say(neighbours[i], 0, full), 0, testpki.Accepted)
		e.hear(say(neighbours[i], 0, short), 0, testpki.Accepted)
	}
	ofStranger, ofNeighbour, byDigest := say(batch(testpki.NewDomain("c"), 1)[0], 0, full), say(neighbours[0], 0, full), say(neighbours[0], 0, short)
	// madeUp changes the certificate's signature, or the digest, which end where the message's begins.
	madeUp := func(message []byte, i int) []byte {
		message = slices.Clone(message)
		binary.BigEndian.PutUint64(message[len(message)-66-8:], uint64(i+1))
		return message
	}
	var peak uint64
	for i := range *flood {
		switch i % 4 {
		case 0:
			e.hear(madeUp(ofStranger, i), 0, problem.UnknownPseudonym)
		case 1:
			e.hear(madeUp(ofNeighbour, i), 0, problem.BadSignature)
		case 2:
			e.hear(madeUp(byDigest, i), 0, problem.UnknownDigest)
		case 3: // Even the PCA's own key gains nothing, nor do long messages.
			p := neighbours[0]
			p = holding(testpki.Must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
				BinaryID: wire.Random(64), NotBefore: begin, Lifetime: slot * time.Second, Permissions: p.Permissions, PublicKey: &p.Private.PublicKey,
			}, p.PCA.ITS, d.Signer("pca").Key)), p.Private)
			e.hear(p.Message(strings.Repeat("x", 15_000), now), 0, testpki.Accepted)
		}
		if i%1000 == 999 {
			var m runtime.MemStats
			runtime.ReadMemStats(&m)
			peak = max(peak, m.HeapSys-m.HeapReleased)
		}
	}
	for _, p := range neighbours {
		e.hear(say(p, 0, short), 0, testpki.Accepted)
	}
	if t.Logf("the heap took %.1f MiB at most", float64(peak)/(1<<20)); peak > 64<<20 || len(e.Wanted()) != 8 {
		t.Error("the flood filled the memory, or the request for certificates")
	}
}
