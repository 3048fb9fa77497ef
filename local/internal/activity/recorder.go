package activity

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// maxBytes bounds a page of metrics, an answer of Prometheus, and a recording.
	maxBytes = 16 << 20
	patience = 5 * time.Second
)

// recording is a Recorder's file. It ends with the stack.
type recording struct {
	Version int `json:"version"`
	// Minutes are by domain and by their start.
	Minutes map[string]map[int64]*Counts `json:"minutes"`
}

// Recorder keeps a local stack's activity in a file, by the minute. It is safe for concurrent use.
type Recorder struct {
	path string

	mu      sync.Mutex
	minutes map[string]map[int64]*Counts
	news    map[string]Counts
	// last is by a replica's address.
	last map[string]sample
}

type sample struct {
	taken    time.Time
	counters map[series]int
}

type series struct{ metric, authority, route, outcome string }

// NewRecorder begins an empty file.
func NewRecorder(path string) (*Recorder, error) {
	r := &Recorder{path: path, minutes: map[string]map[int64]*Counts{}, news: map[string]Counts{}, last: map[string]sample{}}
	return r, r.save()
}

// Sample scrapes some replicas, and records what they have done since their last sample.
func (r *Recorder) Sample(ctx context.Context, addresses []string, now time.Time) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	changed := false
	for _, address := range addresses {
		before := r.last[address].counters
		counters, err := scrape(ctx, address)
		if err != nil { // It is being replaced, or too busy.
			counters = before
		}
		r.last[address] = sample{time.Now(), counters}
		for s, n := range counters {
			if before[s] <= n { // Otherwise a new replica has the address.
				n -= before[s]
			}
			var c Counts
			if c.count(s.metric, s.route, s.outcome, n); c.String() != "" {
				r.add(trust.DomainOf(s.authority), c, now)
				changed = true
			}
		}
	}
	maps.DeleteFunc(r.last, func(_ string, s sample) bool { return time.Since(s.taken) > time.Hour })
	if !changed {
		return nil
	}
	return r.save()
}

func (r *Recorder) add(domain string, c Counts, now time.Time) {
	if r.minutes[domain] == nil {
		r.minutes[domain] = map[int64]*Counts{}
	}
	minutes, minute := r.minutes[domain], now.Truncate(time.Minute).Unix()
	if minutes[minute] == nil {
		minutes[minute] = new(Counts)
		maps.DeleteFunc(minutes, func(at int64, _ *Counts) bool { return now.Sub(wire.Time(at)) > History })
	}
	minutes[minute].Add(c)
	c.Add(r.news[domain])
	r.news[domain] = c
}

// News returns what each domain has done since the last call.
func (r *Recorder) News() (news map[string]Counts) {
	r.mu.Lock()
	defer r.mu.Unlock()
	news, r.news = r.news, map[string]Counts{}
	return news
}

func (r *Recorder) save() error {
	text, err := json.Marshal(recording{wire.Version, r.minutes})
	if err != nil {
		return err
	}
	return atomicfile.Replace(r.path, text)
}

func get(ctx context.Context, url string, read func(*http.Response) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers with status %d", request.URL.Host, response.StatusCode)
	}
	return read(response)
}

func scrape(ctx context.Context, address string) (counters map[series]int, _ error) {
	err := get(ctx, "http://"+address+"/metrics", func(response *http.Response) error {
		parser := expfmt.NewTextParser(model.UTF8Validation)
		families, err := parser.TextToMetricFamilies(input.Limit(response.Body, address, maxBytes))
		if err != nil {
			return err
		}
		counters = map[series]int{}
		for _, name := range []string{requests, pseudonyms} {
			for _, m := range families[name].GetMetric() {
				labels := map[string]string{}
				for _, l := range m.GetLabel() {
					labels[l.GetName()] = l.GetValue()
				}
				counters[series{name, labels["authority"], labels["route"], labels["outcome"]}] += int(m.GetCounter().GetValue())
			}
		}
		return nil
	})
	return counters, err
}

// Recorded reads a domain's activity from a Recorder's file: the last hour by the minute or,
// if there is more, the whole History.
func Recorded(path, domain string, now time.Time) (*Series, error) {
	text, err := input.Own(path, maxBytes)
	if err != nil {
		return nil, err
	}
	var r recording
	if err := json.Unmarshal(text, &r); err != nil || r.Version != wire.Version {
		return nil, fmt.Errorf("%s is damaged, or from another release", path)
	}
	s := newSeries(now, time.Minute, 60)
	for at := range r.Minutes[domain] {
		if at < s.From.Unix() {
			s = newSeries(now, coarse, int(History/coarse))
			break
		}
	}
	for at, c := range r.Minutes[domain] {
		if c != nil {
			s.at(wire.Time(at)).Add(*c)
		}
	}
	return s, nil
}
