//go:build deploy && linux

package deploytest

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// checkMonitoring holds every name in the plan's alerts and dashboard to the series that the
// image has pushed, and to those that Google would report about the plan's resources.
func checkMonitoring(o *operator) {
	// The replicas that served until the new directory have pushed their last as they stopped.
	known := append(o.monitoring.series(), googleSeries(o.applied)...)
	queries := plannedQueries(o.applied)
	if len(queries) < 20 {
		o.t.Fatalf("the plan has only the queries %q", queries)
	}
	for _, query := range queries {
		checkQuery(o.t, query, known)
	}
	checkBalancerAlerts(o.applied)
}

func plannedQueries(p *plan) []string {
	var queries []string
	for _, policy := range all[alertPolicy](p) {
		for _, condition := range policy.Conditions[0].PromQL {
			queries = append(queries, condition.Query)
		}
	}
	for _, d := range all[dashboard](p) {
		var layout struct {
			GridLayout struct {
				Widgets []struct {
					XYChart struct {
						DataSets []struct {
							TimeSeriesQuery struct{ PrometheusQuery string }
						}
					}
				}
			}
		}
		check(p.t, json.Unmarshal([]byte(d.JSON), &layout))
		for _, widget := range layout.GridLayout.Widgets {
			for _, set := range widget.XYChart.DataSets {
				queries = append(queries, set.TimeSeriesQuery.PrometheusQuery)
			}
		}
	}
	return queries
}

// The parts of PromQL that hold names. Whether a query parses is promtool's to say.
var (
	grouping = regexp.MustCompile(`\b(?:by|without|on|ignoring) \(([^)]*)\)`)
	// token is a string, a range, or a name with any matchers, or with the bracket of a function.
	token   = regexp.MustCompile(`"[^"]*"|\[\w+\]|\b([a-zA-Z_][\w:]*)(\{[^}]*\}|\s*\()?`)
	matcher = regexp.MustCompile(`(\w+)(=~|!~|!=|=)"([^"]*)"`)
)

// checkQuery wants each metric, label and value that a query names to be in some series.
func checkQuery(t testing.TB, query string, known []series) {
	var read []series
	for _, m := range token.FindAllStringSubmatch(grouping.ReplaceAllString(query, ""), -1) {
		name, suffix := m[1], m[2]
		if name == "" || strings.HasSuffix(suffix, "(") || slices.Contains([]string{"and", "or", "unless"}, name) {
			continue
		}
		named := slices.DeleteFunc(slices.Clone(known), func(s series) bool { return s.name != name })
		if len(named) == 0 {
			t.Errorf("nothing emits the metric %s, of the query %s", name, query)
			return
		}
		checkMatchers(t, suffix, named)
		read = append(read, named...)
	}
	if len(read) == 0 {
		t.Errorf("found no metric in the query %q", query)
	}
	for _, m := range grouping.FindAllStringSubmatch(query, -1) {
		for label := range strings.SplitSeq(m[1], ", ") {
			if !slices.ContainsFunc(read, func(s series) bool { return s.labels[label] != "" }) {
				t.Errorf("no series has the label %s, of the query %s", label, query)
			}
		}
	}
}

// checkMatchers wants each value of a selector, and each alternative of a pattern, in one of a metric's series.
func checkMatchers(t testing.TB, selector string, named []series) {
	for _, m := range matcher.FindAllStringSubmatch(selector, -1) {
		label := m[1]
		patterns := []string{regexp.QuoteMeta(m[3])}
		if strings.HasSuffix(m[2], "~") {
			patterns = strings.Split(m[3], "|")
		}
		for _, pattern := range patterns {
			value := regexp.MustCompile("^" + pattern + "$")
			if !slices.ContainsFunc(named, func(s series) bool { return value.MatchString(s.labels[label]) }) {
				t.Errorf("no series of %s has %s=%q", named[0].name, label, pattern)
			}
		}
	}
}
