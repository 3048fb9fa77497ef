package frontdoor

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/shared/wire"
)

var (
	// cachedPaths are those that Cloud CDN stands in front of.
	cachedPaths = []string{wire.PathCRL, wire.PathDirectory, wire.PathPieces}
	// keyParameters are the query's parameters that count in a cache's key.
	keyParameters = []string{"after", "first", "spans"}
)

// maxCached bounds what a door's cache holds, and maxEntry one reply in it.
const maxCached, maxEntry = 32 << 20, 8 << 20

// cache follows Cloud CDN's rules. It keeps a 200 or a 204 to a GET of a cached path, for as
// long as the origin's headers say. All who miss the same reply wait for one request. That
// request goes on as it came, so a caller's If-None-Match gets a 304, which fills no entry.
type cache struct {
	now    func() time.Time
	origin http.RoundTripper
	// purges is Config.PurgeOnRevocation.
	purges bool

	mu      sync.Mutex
	entries map[string]*entry
	size    int
}

type entry struct {
	// filled is closed once the rest is set. The header is nil for a reply that is not kept.
	filled         chan struct{}
	status         int
	header         http.Header
	body           []byte
	fetched, stale time.Time
}

func (c *cache) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodGet || !slices.Contains(cachedPaths, r.URL.Path) {
		return c.passOn(r)
	}
	key := keyOf(r)
	e, missed := c.find(key)
	if missed {
		response, err := c.fill(key, e, r)
		if e.header == nil {
			return response, err
		}
	}
	select {
	case <-e.filled:
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
	if e.header == nil {
		return c.origin.RoundTrip(r)
	}
	response := e.answer(r)
	if !missed {
		age := c.now().Sub(e.fetched)
		response.Header.Set("Age", strconv.Itoa(int(age.Seconds())))
	}
	return response, nil
}

// passOn forwards a request that is never cached.
func (c *cache) passOn(r *http.Request) (*http.Response, error) {
	response, err := c.origin.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	revoked := r.URL.Path == wire.RouteDeliver.Path && response.StatusCode == http.StatusOK
	if revoked && c.purges {
		c.empty()
	}
	return response, nil
}

// keyOf returns what tells a request's reply from others: the host, the path, some of
// the query's parameters, and the Accept header.
func keyOf(r *http.Request) string {
	var parameters []string
	for parameter := range strings.SplitSeq(r.URL.RawQuery, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		if slices.Contains(keyParameters, name) {
			parameters = append(parameters, parameter)
		}
	}
	return r.Host + r.URL.Path + "?" + strings.Join(parameters, "&") + " " + r.Header.Get("Accept")
}

// answer returns the entry's reply, or a 304 if the request names its entity tag.
func (e *entry) answer(r *http.Request) *http.Response {
	response := &http.Response{StatusCode: e.status, Header: e.header.Clone(), Body: http.NoBody, Request: r}
	tag := e.header.Get("ETag")
	if tag != "" && strings.Contains(r.Header.Get("If-None-Match"), tag) {
		response.StatusCode = http.StatusNotModified
		return response
	}
	response.ContentLength = int64(len(e.body))
	response.Body = io.NopCloser(bytes.NewReader(e.body))
	return response
}

// find returns an entry that is fresh or being filled, or else one for the caller to fill.
func (c *cache) find(key string) (e *entry, missed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	if e = c.entries[key]; e != nil && !e.over(now) {
		return e, false
	}
	maps.DeleteFunc(c.entries, func(key string, e *entry) bool {
		over := e.over(now)
		if over {
			c.size -= e.cost(key)
		}
		return over
	})
	e = &entry{filled: make(chan struct{})}
	c.entries[key] = e
	return e, true
}

func (e *entry) over(now time.Time) bool {
	return e.header != nil && (now.Before(e.fetched) || !now.Before(e.stale))
}

func (e *entry) cost(key string) int { return len(e.body) + len(key) + requestCost }

// fill asks the origin. If the entry does not take the reply, that is the caller's.
func (c *cache) fill(key string, e *entry, r *http.Request) (response *http.Response, err error) {
	defer close(e.filled)
	fetched := c.now()
	response, err = c.origin.RoundTrip(r)
	var body []byte
	lifetime := lifetimeOf(response)
	if lifetime > 0 {
		body, err = io.ReadAll(response.Body)
		_ = response.Body.Close()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && lifetime > 0 {
		e.status = response.StatusCode
		e.header = response.Header
		e.body = body
		e.fetched = fetched
		e.stale = fetched.Add(lifetime)
	}
	switch {
	case c.entries[key] != e: // The cache was emptied meanwhile.
	case e.header == nil || c.size+e.cost(key) > maxCached:
		delete(c.entries, key)
	default:
		c.size += e.cost(key)
	}
	if err != nil {
		return nil, err
	}
	return response, nil
}

// lifetimeOf returns how long a reply, possibly nil, may be kept.
func lifetimeOf(response *http.Response) time.Duration {
	if response == nil || response.ContentLength < 0 || response.ContentLength > maxEntry {
		return 0
	}
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusNoContent {
		return 0
	}
	var seconds uint16
	_, _ = fmt.Sscanf(response.Header.Get("Cache-Control"), "public, max-age=%d", &seconds) // Anything else leaves it 0.
	return time.Duration(seconds) * time.Second
}

func (c *cache) empty() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.entries)
	c.size = 0
}
