//go:build deploy && linux

package deploytest

import (
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// way is one path of requests through a load balancer, by the names that Google's metrics give it.
type way struct{ urlMap, backend, service string }

func ways(p *plan) []way {
	var found []way
	for _, f := range frontends(p) {
		for _, backend := range f.backends {
			found = append(found, way{f.urlMap.Name, backend.Name, f.service})
		}
	}
	return found
}

// counters returns the series in which the load balancer counts a backend's answers with a status.
func (w way) counters(status int) []series {
	labels := map[string]string{
		"monitored_resource":  "https_lb_rule",
		"url_map_name":        w.urlMap,
		"backend_target_name": w.backend,
		"response_code":       strconv.Itoa(status),
		"response_code_class": strconv.Itoa(status / 100 * 100),
	}
	return []series{
		{"loadbalancing_googleapis_com:https_request_count", labels},
		{"loadbalancing_googleapis_com:https_backend_request_count", labels},
	}
}

// runCounter returns the series in which Cloud Run counts the answers of a service's instances.
func runCounter(service string, status int) series {
	return series{"run_googleapis_com:request_count", map[string]string{
		"monitored_resource": "cloud_run_revision",
		"service_name":       service,
		"response_code":      strconv.Itoa(status),
	}}
}

// googleSeries returns what Google would report about a plan's resources.
func googleSeries(p *plan) []series {
	var reported []series
	for _, w := range ways(p) {
		for _, status := range []int{200, 429, 503} {
			reported = append(reported, w.counters(status)...)
			reported = append(reported, runCounter(w.service, status))
		}
	}
	for _, c := range all[uptimeCheck](p) {
		labels := map[string]string{"monitored_resource": "uptime_url", "host": c.Monitored[0].Labels.Host}
		reported = append(reported, series{"monitoring_googleapis_com:uptime_check_check_passed", labels})
	}
	return reported
}

// traffic is the requests a minute in each series, by the series' text.
type traffic map[string]int

func (t traffic) add(perMinute int, counters ...series) {
	for _, s := range counters {
		var labels []string
		for _, name := range slices.Sorted(maps.Keys(s.labels)) {
			labels = append(labels, fmt.Sprintf("%s=%q", name, s.labels[name]))
		}
		t[s.name+"{"+strings.Join(labels, ",")+"}"] += perMinute
	}
}

// ordinaryTraffic has the functions themselves refuse half of the requests on every way, as over a rate limit.
func ordinaryTraffic(p *plan) traffic {
	t := traffic{}
	for _, w := range ways(p) {
		for _, status := range []int{200, 429} {
			t.add(100, w.counters(status)...)
			t.add(100, runCounter(w.service, status))
		}
	}
	return t
}

// These are the files of promtool test rules.
type (
	ruleFile struct {
		Groups []ruleGroup
	}
	ruleGroup struct {
		Name  string
		Rules []rule
	}
	rule struct {
		Alert, Expr, For string
	}
	testFile struct {
		RuleFiles []string `yaml:"rule_files"`
		Tests     []ruleTest
	}
	ruleTest struct {
		Name, Interval string
		Input          []inputSeries `yaml:"input_series"`
		Alerts         []alertTest   `yaml:"alert_rule_test"`
	}
	inputSeries struct {
		Series, Values string
	}
	alertTest struct {
		At     string        `yaml:"eval_time"`
		Name   string        `yaml:"alertname"`
		Firing []firingAlert `yaml:"exp_alerts"`
	}
	firingAlert struct {
		Labels map[string]string `yaml:"exp_labels"`
	}
)

// test wants some traffic to fire one alert with these labels, and no other. With "" none may fire.
func (t traffic) test(name, alert string, labels map[string]string) ruleTest {
	test := ruleTest{Name: name, Interval: "1m"}
	for text, perMinute := range t {
		test.Input = append(test.Input, inputSeries{text, fmt.Sprintf("0+%dx20", perMinute)})
	}
	for _, candidate := range []string{"OutOfInstances", "FrontendFails"} {
		want := alertTest{At: "15m", Name: candidate}
		if candidate == alert {
			want.Firing = []firingAlert{{labels}}
		}
		test.Alerts = append(test.Alerts, want)
	}
	return test
}

// checkBalancerAlerts has promtool run the plan's alerts on traffic through each of the plan's ways.
func checkBalancerAlerts(p *plan) {
	group := ruleGroup{Name: "planned"}
	for _, policy := range all[alertPolicy](p) {
		for _, condition := range policy.Conditions[0].PromQL {
			group.Rules = append(group.Rules, rule{strings.TrimPrefix(policy.DisplayName, "vpki: "), condition.Query, condition.Duration})
		}
	}
	tests := []ruleTest{ordinaryTraffic(p).test("rate limits are no shortage", "", nil)}
	for _, w := range ways(p) {
		// Cloud Run does not count the requests that it turns away.
		shortage := ordinaryTraffic(p)
		shortage.add(100, w.counters(429)...)
		tests = append(tests, shortage.test(fmt.Sprint("a shortage at ", w), "OutOfInstances", map[string]string{"service_name": w.service}))

		// The service's other backend has many more requests, which must hide nothing.
		failures := ordinaryTraffic(p)
		failures.add(20, w.counters(503)...)
		for _, other := range ways(p) {
			if other != w {
				failures.add(100_000, other.counters(200)...)
			}
		}
		labels := map[string]string{"url_map_name": w.urlMap, "backend_target_name": w.backend}
		tests = append(tests, failures.test(fmt.Sprint("failures at ", w), "FrontendFails", labels))
	}

	dir := p.t.TempDir()
	rules, err := yaml.Marshal(ruleFile{[]ruleGroup{group}})
	check(p.t, err)
	writeFile(p.t, filepath.Join(dir, "rules.yml"), string(rules))
	cases, err := yaml.Marshal(testFile{[]string{"rules.yml"}, tests})
	check(p.t, err)
	writeFile(p.t, filepath.Join(dir, "tests.yml"), string(cases))
	output(p.t, exec.Command(program(p.t, "promtool"), "test", "rules", filepath.Join(dir, "tests.yml")))
}
