package crl_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

const span = 3600

// pieceOf returns one for two spans from now, with a batch for each sequence number.
func pieceOf(after, through uint64) *wire.Piece {
	p := &wire.Piece{Version: wire.Version, First: now, End: now + 2*span, After: after, Through: through, ThisUpdate: now, NextUpdate: now + fresh}
	for n := after + 1; n <= through; n++ {
		p.Batches = crl.Batch{Cursor: cursorOf(n), Start: now, Remaining: 99}.Append(p.Batches)
	}
	return p
}

func cursorOf(n uint64) pseudonym.Cursor { return pseudonym.First(wire.Hash("test", wire.Int(n))) }

func TestARequestHasOneSpellingAndANearRange(t *testing.T) {
	d := testpki.NewDomain("a")
	for query, want := range map[string]problem.Code{
		"first=%d&spans=2&after=0": testpki.Accepted, "first=%d&spans=24&after=18446744073709551615": testpki.Accepted,
		"first=%d&spans=2": problem.Malformed, "spans=2&first=%d&after=0": problem.Malformed, "first=0%d&spans=2&after=0": problem.Malformed,
		"first=+%d&spans=2&after=0": problem.Malformed, "first=%d&spans=2&after=0&me=1": problem.Malformed, "first=%d&spans=2&after=-1": problem.Malformed,
		"first=%d&spans=0&after=0": problem.BadInterval, "first=%d0&spans=2&after=0": problem.TooFarAhead, "first=-%d&spans=2&after=0": problem.BadInterval,
	} {
		t.Run(query, func(t *testing.T) {
			_, err := crl.ParseRequest(fmt.Sprintf(query, now), d.Domain, wire.Time(now))
			testpki.Expect(t, err, want)
		})
	}
}

func TestAPieceIsWellFormedAndBounded(t *testing.T) {
	d := testpki.NewDomain("a")
	for name, c := range map[string]struct {
		edit func(*wire.Piece)
		want problem.Code
	}{
		"as it is":                {func(*wire.Piece) {}, testpki.Accepted},
		"with tags":               {func(p *wire.Piece) { p.Tags, p.Counts = make([]byte, 24), []uint32{1, 0, 2} }, testpki.Accepted},
		"a tag too few":           {func(p *wire.Piece) { p.Tags, p.Counts = make([]byte, 16), []uint32{1, 0, 2} }, problem.Malformed},
		"counts that wrap":        {func(p *wire.Piece) { p.Counts = []uint32{1 << 31, 1 << 31} }, problem.Malformed},
		"tags beyond its end":     {func(p *wire.Piece) { p.Counts = make([]uint32, 25) }, problem.Malformed},
		"a partial batch":         {func(p *wire.Piece) { p.Batches = p.Batches[1:] }, problem.Malformed},
		"off the grid":            {func(p *wire.Piece) { p.First += slot }, problem.Malformed},
		"no time":                 {func(p *wire.Piece) { p.End = p.First }, problem.Malformed},
		"all time":                {func(p *wire.Piece) { p.End = math.MaxInt64 / span * span }, problem.Malformed},
		"for next week":           {func(p *wire.Piece) { p.First, p.End = now+168*span, now+169*span }, problem.Malformed},
		"backwards":               {func(p *wire.Piece) { p.After = 3 }, problem.Malformed},
		"fresh a second too long": {func(p *wire.Piece) { p.NextUpdate++ }, problem.Malformed},
		"from the future":         {func(p *wire.Piece) { p.ThisUpdate += slot }, problem.NotYetValid},
		"a later version":         {func(p *wire.Piece) { p.Version++ }, problem.UnknownVersion},
		"too large":               {func(p *wire.Piece) { p.Batches = make([]byte, 10_000*crl.BatchBytes) }, problem.TooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			p := pieceOf(0, 2)
			c.edit(p)
			kept, err := new(crl.Shelf).AddPiece(d.Sign("pca", p), d.Set(), wire.Time(now))
			if testpki.Expect(t, err, c.want); kept != (err == nil) {
				t.Errorf("kept is %t", kept)
			}
		})
	}
	_, err := new(crl.Shelf).AddPiece(d.Sign("ltca", pieceOf(0, 2)), d.Set(), wire.Time(now))
	testpki.Expect(t, err, problem.Forbidden)
}

// Whichever genuine pieces come in whichever order, a list that counts as fresh names
// all that was revoked by its date, and none names anything else.
func TestNoChoiceOfPiecesHidesARevocationInAFreshList(t *testing.T) {
	d, random, freshSeen := testpki.NewDomain("a"), rand.New(rand.NewPCG(5, 6)), 0
	set := d.Set()
	for range 60 {
		shelf := new(crl.Shelf)
		for range 12 {
			// Revocation n is made in slot n, and the clock is in slot 6.
			date := random.Uint64N(7)
			through := date - random.Uint64N(2)*random.Uint64N(date+1)
			p := pieceOf(random.Uint64N(2)*random.Uint64N(through+1), through)
			p.ThisUpdate, p.NextUpdate, p.More = now+int64(date)*slot, now+int64(date)*slot+fresh, through < date
			p.First = now + random.Int64N(2)*span
			p.End = p.First + (1+random.Int64N(2))*span
			testpki.Must(shelf.AddPiece(d.Sign("pca", p), set, wire.Time(now+6*slot)))
			list := shelf.Of("a/pca")
			for _, i := range []int{6, 12, 24} {
				at := now + int64(i)*slot
				due := list.Due(at)
				for n := uint64(1); list != nil && n <= 7; n++ {
					named := list.Contains(cursorOf(n).Skip(i).Serial, at)
					if must := due >= now+int64(n)*slot+fresh; must && !named || named && n == 7 {
						t.Fatalf("revocation %d, slot %d: named is %t in a list that is due after %d s", n, i, named, due-now)
					} else if must {
						freshSeen++
					}
				}
			}
		}
	}
	if freshSeen < 1000 {
		t.Errorf("only %d revocations had to be named", freshSeen)
	}
}

func TestPiecesGoWithTheirKey(t *testing.T) {
	d, shelf := testpki.NewDomain("a"), new(crl.Shelf)
	d.AddPCA("second")
	for _, pca := range []string{"pca", "second"} {
		testpki.Must(shelf.AddPiece(d.Sign(pca, pieceOf(0, 1)), d.Set(), wire.Time(now)))
	}
	stored, restored := shelf.Pieces(), new(crl.Shelf)
	d.Evict("second", 0)
	shelf.Prune(d.Set())
	restored.RestorePieces(stored, d.Set())
	for _, s := range []*crl.Shelf{shelf, restored} {
		if left := s.Pieces(); len(left) != 1 || left[0].Issuer != "a/pca" || s.Of("a/second") != nil {
			t.Errorf("%d pieces are left", len(left))
		}
	}
}

func TestNobodyFillsAShelfWithoutEnd(t *testing.T) {
	d, shelf := testpki.NewDomain("a"), new(crl.Shelf)
	set := d.Set()
	page := func(after uint64) *wire.Signed {
		p := pieceOf(after, after+1)
		p.More = true
		return d.Sign("pca", p)
	}
	var err error
	for after := uint64(0); err == nil; after++ {
		_, err = shelf.AddPiece(page(after), set, wire.Time(now))
	}
	testpki.Expect(t, err, problem.TooLarge)
	handed := len(shelf.Pieces())
	err = shelf.Update(t.Context(), d.Named("pca"), set, wire.Time(now+slot), 0, func(_ context.Context, r crl.Request) (*wire.Signed, error) { return page(r.After), nil })
	if testpki.Expect(t, err, problem.TooLarge); handed != crl.MaxPieces/2 || len(shelf.Pieces()) != crl.MaxPieces {
		t.Errorf("the shelf took %d pieces from a neighbour, and ends with %d", handed, len(shelf.Pieces()))
	}
}

func TestASteadyStreamOfRevocationsNeverJamsAShelf(t *testing.T) {
	d := testpki.NewDomain("a")
	set := d.Set()
	for ahead, most := range map[time.Duration]int{0: crl.MaxPieces, time.Minute: 130} {
		shelf := new(crl.Shelf)
		for n := uint64(1); n < uint64(most)+10; n++ {
			testpki.Must(0, shelf.Update(t.Context(), d.Named("pca"), set, wire.Time(now+slot), ahead, func(_ context.Context, r crl.Request) (*wire.Signed, error) {
				return d.Sign("pca", pieceOf(r.After, n)), nil
			}))
		}
		if list := shelf.Of("a/pca"); len(list.Pieces()) > 20 || !list.Contains(cursorOf(1).Serial, now) || !list.Contains(cursorOf(uint64(most)+9).Serial, now) {
			t.Errorf("the list has %d pieces, or lacks an entry", len(list.Pieces()))
		}
	}
}

func TestAFirstPageDeniesNoLaterRevocation(t *testing.T) {
	d, shelf := testpki.NewDomain("a"), new(crl.Shelf)
	const later = now + fresh
	testpki.Must(shelf.AddPiece(d.Sign("pca", pieceOf(0, 5)), d.Set(), wire.Time(now)))

	page := pieceOf(0, 2)
	page.More = true
	page.ThisUpdate, page.NextUpdate = later, later+fresh
	testpki.Must(shelf.AddPiece(d.Sign("pca", page), d.Set(), wire.Time(later)))

	if !shelf.Of("a/pca").Contains(cursorOf(5).Skip(fresh/slot).Serial, later) {
		t.Error("the list has lost a revocation that the next page would bring")
	}
}

func TestAPieceThatComesWhileAListIsFetchedAnewIsKept(t *testing.T) {
	const pieces = 130
	d, shelf := testpki.NewDomain("a"), new(crl.Shelf)
	set, at := d.Set(), wire.Time(now+slot)
	for n := range uint64(pieces) {
		testpki.Must(shelf.AddPiece(d.Sign("pca", pieceOf(n, n+1)), set, at))
	}

	fetch := func(_ context.Context, r crl.Request) (*wire.Signed, error) {
		if r.After == 0 { // A neighbour hands over the next revocation just now.
			testpki.Must(shelf.AddPiece(d.Sign("pca", pieceOf(pieces, pieces+1)), set, at))
		}
		return d.Sign("pca", pieceOf(r.After, pieces)), nil
	}
	testpki.Must(0, shelf.Update(t.Context(), d.Named("pca"), set, at, time.Minute, fetch))

	list := shelf.Of("a/pca")
	if len(list.Pieces()) != 2 || !list.Contains(cursorOf(pieces+1).Serial, now) {
		t.Errorf("the list has %d pieces, or lacks the neighbour's revocation", len(list.Pieces()))
	}
}

func TestASlowClockAsksForNoSpanThatIsOver(t *testing.T) {
	d, shelf := testpki.NewDomain("a"), new(crl.Shelf)
	var asked []int64
	err := shelf.Update(t.Context(), d.Named("pca"), d.Set(), wire.Time(now-60), 0, func(_ context.Context, r crl.Request) (*wire.Signed, error) {
		p := pieceOf(0, 1)
		asked, p.First, p.End = append(asked, r.First), r.First, r.First+span
		return d.Sign("pca", p), nil
	})
	if err != nil || !slices.Equal(asked, []int64{now - span, now}) {
		t.Errorf("it asked for %v: %v", asked, err)
	}
}

func TestTheNextSlotIsReadyBeforeItBeginsAndHoldsNobodyUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, disk := testpki.NewDomain("a"), make(chan error, 1)
		shelf := &crl.Shelf{Store: func(p *crl.Piece) error {
			signed := testpki.Must(p.Load())
			p.Load = func() (*wire.Signed, error) { return signed, <-disk }
			return nil
		}}
		testpki.Must(shelf.AddPiece(d.Sign("pca", pieceOf(0, 1000)), d.Set(), wire.Time(now)))
		defer close(disk)
		list, cursor := shelf.Of("a/pca"), cursorOf(7)
		disk <- nil
		// A lookup that waited for the disk would be a deadlock, which fails the test.
		for at := int64(now); at < now+3*span; at += slot {
			for range 2 {
				if !list.Contains(cursor.Serial, at) {
					t.Fatalf("the serial is missing after %d s", at-now)
				}
				synctest.Wait()
			}
			disk <- nil
			synctest.Wait()
			cursor = cursor.Next()
		}
		disk <- errors.New("unreadable")
		if _, err := list.Lookup(cursor.Serial, now); err == nil {
			t.Error("a piece that cannot be read goes unnoticed")
		}
	})
}

func FuzzPiece(f *testing.F) {
	d, strict := testpki.NewDomain("a"), pieceOf(0, 1)
	set := d.Set()
	strict.Tags, strict.Counts = make([]byte, 24), []uint32{1, 0, 2}
	f.Add(testpki.Must(wire.Encode(pieceOf(0, 2))))
	f.Add(testpki.Must(wire.Encode(strict)))
	f.Fuzz(func(t *testing.T, payload []byte) {
		p, shelf := new(wire.Piece), new(crl.Shelf)
		if wire.Decode(payload, p) != nil {
			return
		}
		_ = shelf.Update(t.Context(), d.Named("pca"), set, wire.Time(now+slot), time.Hour, func(context.Context, crl.Request) (*wire.Signed, error) { return d.Sign("pca", p), nil })
		for _, list := range shelf.All() {
			for _, at := range []int64{now, now + 2*slot, now + 30*span} {
				if _, err := list.Lookup(pseudonym.Serial{}, at); err != nil || list.Due(at) > now+slot+120+fresh {
					t.Errorf("the list is due after %d s: %v", list.Due(at)-now, err)
				}
			}
		}
	})
}
