// Package metrics is what an instance counts and times. Every label's values
// come from the code, never from a request, so none can name a vehicle.
package metrics

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// Metrics holds the instruments of one instance.
type Metrics struct {
	authority attribute.KeyValue
	meter     metric.Meter
	// pusher is nil unless metrics go to Cloud Monitoring.
	pusher *pusher

	requests, pseudonyms, sybils metric.Int64Counter
	latency, stages              metric.Float64Histogram

	mu      sync.Mutex
	options map[labels]metric.MeasurementOption
}

// New creates the instruments, under their Prometheus names.
func New(provider metric.MeterProvider, authority string) (*Metrics, error) {
	meter := provider.Meter("vpki")
	m := &Metrics{authority: attribute.String("authority", authority), meter: meter, options: map[labels]metric.MeasurementOption{}}
	if e, ok := provider.(*Exporter); ok {
		m.pusher = e.pusher
	}
	buckets := metric.WithExplicitBucketBoundaries(.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 8)
	var errs [5]error
	m.requests, errs[0] = meter.Int64Counter("vpki_requests_total", metric.WithDescription("Requests, by route and outcome."))
	m.pseudonyms, errs[1] = meter.Int64Counter("vpki_pseudonyms_total", metric.WithDescription("Pseudonyms signed, by kind of keys."))
	m.sybils, errs[2] = meter.Int64Counter("vpki_sybil_refusals_total", metric.WithDescription("Conflicting requests, by the store that caught them."))
	m.latency, errs[3] = meter.Float64Histogram("vpki_request_seconds", metric.WithDescription("Time to answer, by route."), buckets)
	m.stages, errs[4] = meter.Float64Histogram("vpki_stage_seconds", metric.WithDescription("Time in each stage of an issuance."), buckets)
	return m, errors.Join(errs[:]...)
}

// labels are those of one series, beside the authority. Empty ones are left out.
type labels struct{ route, outcome, stage, keys, store string }

// series returns the option that gives a measurement its labels. Each is built once,
// since that takes longer than the measurement.
func (m *Metrics) series(l labels) metric.MeasurementOption {
	m.mu.Lock()
	defer m.mu.Unlock()
	if option, ok := m.options[l]; ok {
		return option
	}
	attributes := []attribute.KeyValue{m.authority}
	values := map[string]string{"route": l.route, "outcome": l.outcome, "stage": l.stage, "keys": l.keys, "store": l.store}
	for name, value := range values {
		if value != "" {
			attributes = append(attributes, attribute.String(name, value))
		}
	}
	m.options[l] = metric.WithAttributes(attributes...)
	return m.options[l]
}

// Request records a request; its outcome is "ok", a problem code, or a code of ETSI's.
func (m *Metrics) Request(ctx context.Context, route, outcome string, took time.Duration) {
	m.requests.Add(ctx, 1, m.series(labels{route: route, outcome: outcome}))
	m.latency.Record(ctx, took.Seconds(), m.series(labels{route: route}))
}

// Stage starts to time a stage, and returns the function that ends it.
func (m *Metrics) Stage(ctx context.Context, stage string) (end func()) {
	began := time.Now()
	return func() {
		m.stages.Record(ctx, time.Since(began).Seconds(), m.series(labels{stage: stage}))
	}
}

// Pseudonyms counts a batch of "derived", "listed" or "station" keys.
func (m *Metrics) Pseudonyms(ctx context.Context, keys string, n int) {
	m.pseudonyms.Add(ctx, int64(n), m.series(labels{keys: keys}))
}

// Sybil counts a conflict that "redis" or "spanner" caught.
func (m *Metrics) Sybil(ctx context.Context, store string) {
	m.sybils.Add(ctx, 1, m.series(labels{store: store}))
}

// Gauge reports what read returns, whenever it says that it knows.
func (m *Metrics) Gauge(name, description string, read func() (value float64, known bool)) error {
	_, err := m.meter.Float64ObservableGauge(name, metric.WithDescription(description),
		metric.WithFloat64Callback(func(_ context.Context, o metric.Float64Observer) error {
			if value, known := read(); known {
				o.Observe(value, metric.WithAttributes(m.authority))
			}
			return nil
		}))
	return err
}
