package activity

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/testpki"
)

func TestEachPseudonymIsCountedOnceAndForADay(t *testing.T) {
	issued, path, now := 0, filepath.Join(t.TempDir(), "activity.json"), time.Date(2030, 1, 1, 0, 0, 30, 0, time.UTC)
	replica := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if issued < 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprintf(w, "# TYPE %s counter\n%[1]s{authority=\"a/pca\",keys=\"derived\"} %d\n", pseudonyms, issued)
	}))
	defer replica.Close()
	r := testpki.Must(NewRecorder(path))
	for _, c := range []struct {
		after        time.Duration
		counter      int
		total, last  int
		step         time.Duration
		whatHappened string
	}{
		{0, 12, 12, 12, time.Minute, "the first batch"},
		{time.Second, 12, 12, 12, time.Minute, "nothing"},
		{time.Minute, -1, 12, 0, time.Minute, "a failed scrape"},
		{time.Minute, 36, 36, 24, time.Minute, "more"},
		{2 * time.Hour, 5, 41, 5, coarse, "a new replica at the address"},
		{23 * time.Hour, 6, 6, 1, coarse, "a day since the first"},
	} {
		issued, now = c.counter, now.Add(c.after)
		testpki.Must(0, r.Sample(t.Context(), []string{replica.Listener.Addr().String()}, now))
		s := testpki.Must(Recorded(path, "a", now))
		if s.Total().Pseudonyms != c.total || s.Steps[len(s.Steps)-1].Pseudonyms != c.last || s.Step() != c.step {
			t.Errorf("after %s: %s in steps of %v", c.whatHappened, s.Total(), s.Step())
		}
	}
	if news := r.News(); news["a"].Pseudonyms != 42 || len(r.News()) != 0 || testpki.Must(Recorded(path, "b", now)).Total().String() != "" {
		t.Errorf("the news are %v", news)
	}
}
