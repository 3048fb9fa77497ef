package capture

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/vpkiaas/vpki/shared/problem"
)

func TestItemsComeWhileThePipeIsOpen(t *testing.T) {
	streams := map[string][2][]byte{
		"pcap":   {little.pcap(147), little.record(cam, len(cam))},
		"pcapng": {little.section(147), little.enhanced(0, 1, cam)},
	}
	for how, spell := range spellings {
		streams[how] = [2][]byte{nil, []byte(spell(cam))}
	}
	for how, stream := range streams {
		t.Run(how, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, w := io.Pipe()
				defer w.Close()
				arrived := make(chan Item, 8)
				go func() {
					for item, err := range Read(r) {
						item.Err = errors.Join(item.Err, err)
						arrived <- item
					}
				}()
				must(w.Write(stream[0]))
				for i := range 3 {
					sent := time.Now()
					must(w.Write(stream[1]))
					// A reader that waits for more would deadlock the test.
					if item := <-arrived; !bytes.Equal(item.Data, cam) || item.Place == "" {
						t.Fatalf("item %d is %s", i, summary(item))
					}
					if waited := time.Since(sent); waited > silence || waited > 0 && (how == "pcap" || how == "pcapng" || how == "hex" && i > 0) {
						t.Errorf("item %d came after %s", i, waited)
					}
				}
			})
		})
	}
}

func TestALongBannerDoesNotHoldALogBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent, w := io.Pipe()
		defer w.Close()
		const bannerLines = 4 * maxLooks
		log := strings.Repeat("starting the radio\nwaiting\n", bannerLines/2) + inHex(cam) + "\n"
		for item, err := range Read(io.MultiReader(strings.NewReader(log), silent)) {
			if item.Err == nil {
				if got := summary(item); got != linePlace(bannerLines+1)+": cam" {
					t.Errorf("got %s and %v", got, err)
				}
				break
			}
		}
	})
}

func TestAPipeThatEndsReadsAsAFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		items, err := readAll(t, iotest.OneByteReader(strings.NewReader(inHex(cam)+"\r\n")))
		if err != nil || len(items) != 1 || summary(items[0]) != "cam" {
			t.Errorf("got %v and %v", items, err)
		}
	})
}

func TestTheCallerMayStopAtASilentPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent, w := io.Pipe()
		defer w.Close()
		for item, err := range Read(io.MultiReader(strings.NewReader(inHex(cam)+"\n"), silent)) {
			if got := summary(item); got != "line 1: cam" || err != nil {
				t.Errorf("got %s and %v", got, err)
			}
			break
		}
	})
}

func TestAFailingReaderEndsTheItemsAndSaysWhere(t *testing.T) {
	broken := errors.New("broken")
	for want, start := range map[string][]byte{"after line 1: broken": []byte(inHex(cam) + "\n"), "after frame 1: broken": little.pcap(147, cam)} {
		items, err := readAll(t, io.MultiReader(bytes.NewReader(start), iotest.ErrReader(broken)))
		if len(items) != 1 || !errors.Is(err, broken) || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %d items and %v, want %q", len(items), err, want)
		}
	}
}

// repeated is a file of a start and then the same bytes, as often as a size allows.
type repeated struct {
	pending, unit []byte
	size          int
}

func (r *repeated) Read(p []byte) (int, error) {
	if len(r.pending) == 0 {
		if r.size -= len(r.unit); r.size < 0 {
			return 0, io.EOF
		}
		r.pending = r.unit
	}
	n := copy(p, r.pending)
	r.pending = r.pending[n:]
	return n, nil
}

func (*repeated) Seek(int64, int) (int64, error) { return 0, nil }

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestLongStreamsStayInFlatMemory(t *testing.T) {
	large := sign(make([]byte, 4000), true, 0)
	nameRecord := little.block(4, little.pair(1, 1004), bytes.Repeat([]byte("a"), 1003))
	for how, r := range map[string]*repeated{
		"pcap":   {pending: little.pcap(147), unit: little.record(large, len(large))},
		"pcapng": {pending: little.section(147), unit: slices.Concat(nameRecord, little.enhanced(0, 1, large))},
		"lines":  {unit: []byte(inHex(large) + "\n")},
	} {
		r.size = maxWhole + 1<<20
		before, left := liveHeap(), r.size/len(r.unit)
		for item, err := range Read(r) {
			if err != nil || !bytes.Equal(item.Data, large) {
				t.Fatalf("%s: %s, %v", how, summary(item), err)
			}
			if left--; left == 1 && liveHeap()-before > 2<<20 {
				t.Errorf("%s: the heap grew by %d bytes", how, liveHeap()-before)
			}
		}
		if left != 0 {
			t.Errorf("%s: %d items are missing", how, left)
		}
	}
}

func TestWhatIsNotStreamedIsLimited(t *testing.T) {
	long := strings.Repeat("5a", 32<<10)
	for _, c := range []struct{ start, unit, want string }{
		{"\x03\x81", long + "\n", "the file has more than 32 MiB"},
		{inHex(cam) + "\n", long, "line 2 has more than 32 MiB"},
		{inHex(cam) + "\n" + pemBegin + "A-----\n", long + "\n", "an item has more than 32 MiB"},
		{inHex(cam) + "\n0380847fffffff\n", long + "\n", "an item has more than 32 MiB"},
		{inHex(cam) + "\n0000 03\n", "0001 03   " + long + "\n", "an item has more than 32 MiB"},
	} {
		_, err := readAll(t, &repeated{pending: []byte(c.start), unit: []byte(c.unit), size: 2 * maxWhole})
		if !errors.Is(err, problem.TooLarge) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, spell := range spellings {
		f.Add([]byte(spell(brief) + spell(unsecured)))
	}
	for text := range dumpCases {
		f.Add([]byte(text))
	}
	for _, c := range headed() {
		f.Add(c.data)
	}
	for _, c := range linkCases() {
		f.Add(little.pcap(uint32(c.link), c.data))
	}
	for _, data := range names {
		f.Add(data)
	}
	f.Add(mixedPcapng())
	f.Add(zipped(mixedPcapng()))
	f.Fuzz(func(t *testing.T, input []byte) {
		const enough = 1000
		var count int
		var whole, ended bool
		for item, err := range Read(bytes.NewReader(input)) {
			if count++; ended || whole || count > 1 && err == nil && item.Place == "" {
				t.Fatalf("result %d follows an error, or one of several has no place", count)
			}
			ended, whole = err != nil, err == nil && item.Place == ""
			if err == nil && !item.Foreign {
				if err = item.Err; (err == nil) == (len(item.Data) == 0) {
					t.Fatalf("an item has %d bytes and the error %v", len(item.Data), err)
				} else if err == nil {
					_, err = Signed(item.Data)
				}
				if _, ok := errors.AsType[*problem.Error](err); err != nil && !ok {
					t.Fatalf("%v has no code", err)
				}
			}
			if err != nil && printable([]byte(err.Error())) != err.Error() {
				t.Fatalf("%q reaches the terminal", err)
			}
			if count == enough {
				break
			}
		}
		if count == 0 {
			t.Fatal("neither an item nor an error")
		}
	})
}
