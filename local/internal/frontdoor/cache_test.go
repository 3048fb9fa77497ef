package frontdoor

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/wire"
)

// origin numbers its replies, and takes their status, lifetime and size from the query.
type origin struct {
	asked atomic.Int32
	hold  chan struct{}
}

func (o *origin) RoundTrip(r *http.Request) (*http.Response, error) {
	n, w, query := o.asked.Add(1), httptest.NewRecorder(), r.URL.Query()
	if o.hold != nil {
		<-o.hold
	}
	size, _ := strconv.Atoi(query.Get("size"))
	body := fmt.Sprint(n, strings.Repeat(" ", size))
	w.Header().Set("Cache-Control", "public, max-age=2")
	if query.Has("control") {
		w.Header().Set("Cache-Control", query.Get("control"))
	}
	w.Header().Set("ETag", `"tag"`)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	if r.Header.Get("If-None-Match") == `"tag"` {
		w.WriteHeader(http.StatusNotModified)
		return w.Result(), nil
	}
	if status, err := strconv.Atoi(query.Get("status")); err == nil {
		w.WriteHeader(status)
	}
	_, _ = w.WriteString(body)
	return w.Result(), nil
}

type cached struct {
	*cache
	t    *testing.T
	from *origin
	time time.Time
}

func newCached(t *testing.T) *cached {
	c := &cached{t: t, from: new(origin), time: time.Now()}
	c.cache = &cache{now: func() time.Time { return c.time }, origin: c.from, purges: true, entries: map[string]*entry{}}
	return c
}

// ask returns the status and the number of a reply.
func (c *cached) ask(method, target string, header ...string) string {
	r := httptest.NewRequest(method, target, nil)
	if header != nil {
		r.Header.Set(header[0], header[1])
	}
	response, err := c.RoundTrip(r)
	check(c.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(c.t, err)
	return strings.TrimSpace(fmt.Sprint(response.StatusCode, " ", string(body)))
}

func TestOnlyListsAndDirectoriesAreCachedAndOnlyAsTheirHeadersSay(t *testing.T) {
	for request, kept := range map[string]bool{
		"GET /v1/pieces?after=1": true, "GET /v1/crl": true, "GET /v1/directory": true, "GET /v1/directory?status=204": true,
		"GET /v1/health": false, "POST /v1/pieces": false, "POST /v1/crls": false, "GET /v1/pieces?status=404": false,
		"GET /v1/pieces?control=no-store": false, "GET /v1/pieces?control=private,+max-age=2": false, fmt.Sprint("GET /v1/crl?size=", maxEntry): false,
	} {
		c := newCached(t)
		method, target, _ := strings.Cut(request, " ")
		c.ask(method, target)
		c.ask(method, target)
		if (c.from.asked.Load() == 1) != kept {
			t.Errorf("%s: kept is %t", request, !kept)
		}
	}
}

func TestACachedReplyIsForItsURLItsFormatAndItsTime(t *testing.T) {
	c := newCached(t)
	get := func(want, query string, header ...string) {
		t.Helper()
		if got := c.ask(http.MethodGet, wire.PathPieces+query, header...); got != want {
			t.Errorf("%s %q gives %s, want %s", query, header, got, want)
		}
	}
	get("200 1", "?after=1")
	get("304", "?after=1", "If-None-Match", `"tag"`)
	get("200 1", "?after=1&other=2")
	get("200 1", "?after=1", "If-None-Match", `"other"`)
	get("200 2", "?after=2")
	get("200 3", "?after=1", "Accept", wire.Protobuf)
	c.time = c.time.Add(1999 * time.Millisecond)
	get("200 1", "?after=1", "Cache-Control", "no-cache")
	c.time = c.time.Add(time.Millisecond)
	get("200 4", "?after=1")
	c.time = c.time.Add(-time.Hour)
	get("200 5", "?after=1")
	c.ask(http.MethodPost, wire.RouteDeliver.Path+"?status=403")
	get("200 5", "?after=1")
	c.ask(http.MethodPost, wire.RouteDeliver.Path)
	get("200 8", "?after=1")
}

func TestConditionalRequestsFillNoEntry(t *testing.T) {
	c := newCached(t)
	c.ask(http.MethodGet, wire.PathDirectory)
	c.time = c.time.Add(time.Minute)
	for range 5 {
		if got := c.ask(http.MethodGet, wire.PathDirectory, "If-None-Match", `"tag"`); got != "304" {
			t.Errorf("got %s", got)
		}
	}
	if asked := c.from.asked.Load(); asked != 6 {
		t.Errorf("the origin was asked %d times, and at Google it would be 6", asked)
	}
}

func TestTheCacheAsksOnceForACrowdAndIsBounded(t *testing.T) {
	c := newCached(t)
	c.from.hold = make(chan struct{})
	var crowd, begun sync.WaitGroup
	for range 20 {
		begun.Add(1)
		crowd.Go(func() { begun.Done(); c.ask(http.MethodGet, wire.PathPieces) })
	}
	begun.Wait()
	close(c.from.hold)
	if crowd.Wait(); c.from.asked.Load() != 1 {
		t.Errorf("the origin was asked %d times", c.from.asked.Load())
	}
	for i := range 40 {
		c.ask(http.MethodGet, fmt.Sprint(wire.PathPieces, "?size=", 1<<20, "&after=", i))
	}
	full := len(c.entries)
	c.time = c.time.Add(time.Minute)
	if c.ask(http.MethodGet, wire.PathPieces); full > maxCached>>20+1 || len(c.entries) != 1 || c.size > 2*requestCost {
		t.Errorf("the cache held %d replies, and then %d in %d bytes", full, len(c.entries), c.size)
	}
}
