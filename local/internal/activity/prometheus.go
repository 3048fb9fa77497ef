package activity

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/vpkiaas/vpki/local/internal/input"
)

// Queried asks a Prometheus server for a domain's History. Its figures are estimates: it
// does not see what an instance counted before it was first scraped.
func Queried(ctx context.Context, server, domain string, now time.Time) (*Series, error) {
	s := newSeries(now, coarse, int(History/coarse))
	for _, metric := range []string{requests, pseudonyms} {
		query := url.Values{
			"query": {fmt.Sprintf(`sum by (route, outcome) (increase(%s{authority=~"%s/.*"}[%ds]))`, metric, domain, s.StepSeconds)},
			// A value is for the step that ends at its time.
			"start": {fmt.Sprint(s.From.Add(coarse).Unix())}, "end": {fmt.Sprint(s.From.Add(History).Unix())}, "step": {fmt.Sprint(s.StepSeconds)},
		}
		var answer struct{ Data struct{ Result model.Matrix } }
		err := get(ctx, strings.TrimSuffix(server, "/")+"/api/v1/query_range?"+query.Encode(), func(response *http.Response) error {
			return json.NewDecoder(input.Limit(response.Body, "its answer", maxBytes)).Decode(&answer)
		})
		if err != nil {
			return nil, fmt.Errorf("asking Prometheus: %w", err)
		}
		for _, stream := range answer.Data.Result {
			if stream == nil || !model.LegacyValidation.IsValidLabelName("_"+string(stream.Metric["outcome"])) {
				continue // It is no code of ours, and may be no text for a terminal.
			}
			for _, v := range stream.Values {
				s.at(v.Timestamp.Time().Add(-coarse)).count(metric, string(stream.Metric["route"]), string(stream.Metric["outcome"]), int(math.Round(float64(v.Value))))
			}
		}
	}
	return s, nil
}
