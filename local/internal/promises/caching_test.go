package promises_test

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/wire"
)

var directoryRequests = regexp.MustCompile(`(?m)^vpki_requests_total\{.*route="/v1/directory".*\} (\d+)$`)

// directoriesServed returns how many requests for the directory have reached the LTCA.
func directoriesServed(w *stacktest.World) int {
	scraped := must(get("http://" + w.Authorities["a/ltca"].Replicas()[0].Metrics + "/metrics"))
	return must(strconv.Atoi(string(directoryRequests.FindSubmatch(scraped)[1])))
}

// fetched is a reply of the LTCA's front door.
type fetched struct {
	status      int
	media, etag string
}

func fetchDirectory(t *testing.T, w *stacktest.World, query string, header http.Header) fetched {
	t.Helper()
	ltca := authority(w, "a/ltca")
	client, done := w.Client.HTTP(ltca.Domain.RootCertificates(), nil)
	defer done()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, ltca.URL+wire.PathDirectory+query, nil))
	request.Header = header
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	must(io.Copy(io.Discard, response.Body))
	return fetched{response.StatusCode, response.Header.Get("Content-Type"), response.Header.Get("ETag")}
}

func TestChecksOfTheDirectoryReachTheLTCAOnceAMinute(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true})
	car, _ := w.Car(t, "a", "car")
	w.Advance(time.Minute)
	before := directoriesServed(w)
	for range 30 {
		must(0, car.Update(t.Context()))
		w.Advance(6 * time.Second)
	}
	if served := directoriesServed(w) - before; served != 3 {
		t.Errorf("of 30 checks in three minutes, %d reach the LTCA", served)
	}
}

func TestNoRequestSpoilsTheCachedDirectoryForOthers(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true})
	plain := fetchDirectory(t, w, "", http.Header{})
	tag := strings.Trim(plain.etag, `"`)
	for _, c := range []struct {
		query  string
		header http.Header
		status int
	}{
		{"", http.Header{"Content-Type": {wire.Protobuf}}, http.StatusOK},
		{"", http.Header{"If-None-Match": {plain.etag}}, http.StatusNotModified},
		{"?after=" + tag, http.Header{}, http.StatusNoContent},
		{"?other=1&after=" + tag, http.Header{}, http.StatusNoContent},
		{"?%61fter=" + tag, http.Header{}, http.StatusOK},
		{"?after=" + tag[1:], http.Header{}, http.StatusOK},
		// The tag is that of the other format.
		{"?after=" + tag, http.Header{"Accept": {wire.Protobuf}}, http.StatusOK},
	} {
		w.Advance(time.Minute) // Every entry has expired.
		if got := fetchDirectory(t, w, c.query, c.header); got.status != c.status {
			t.Errorf("%q with %v gives status %d, want %d", c.query, c.header, got.status, c.status)
		}
		if got := fetchDirectory(t, w, "", http.Header{}); got != plain || got.media != wire.JSON {
			t.Errorf("after %q with %v, a plain request gets %+v", c.query, c.header, got)
		}
	}
}
