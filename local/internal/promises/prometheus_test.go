package promises_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testtool"
)

func get(address string) ([]byte, error) {
	response, err := http.Get(address)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

func TestAlertsFireWhenTheyShouldAndOnlyThen(t *testing.T) {
	t.Parallel()
	promtool, dir := testtool.Program(t, "promtool"), filepath.Join(testtool.ModuleRoot(t), "terraform", "monitoring")
	for command, file := range map[string]string{"check": "alerts.yml", "test": "alerts_test.yml"} {
		if output, err := exec.Command(promtool, command, "rules", filepath.Join(dir, file)).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	}
}

func TestPrometheusAnswersEveryQueryOfTheDashboard(t *testing.T) {
	t.Parallel()
	prometheus := testtool.Program(t, "prometheus")
	dir := filepath.Join(testtool.ModuleRoot(t), "terraform", "monitoring")
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "dashboard.json"))), &dashboard))
	var queries []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if len(queries) < 10 {
		t.Fatalf("found only the queries %q", queries)
	}

	w, address := stacktest.Start(t, stack.Options{Replicas: 2, Settings: map[string]string{"VPKI_RATE_LIMIT": "100000"}}), must(child.FreeAddr())
	defer must(child.Start(child.Spec{Path: prometheus, Dir: t.TempDir(), Args: []string{
		"--config.file", w.Prometheus, "--web.listen-address", address, "--storage.tsdb.path", "data",
	}})).Kill()
	car, period := enrol(t, w, "WVWSECRET1"), int64(0)
	eventually(t, "every query has data", func() bool {
		o := car.orderIn("a", "pca", derived, period, period+1)
		must(car.batch(o, o.batchRequest(must(car.ticket(o)).GetTicket())))
		_, err := car.ticket(car.order("pca", derived))
		want(t, err, problem.Overlap)
		must(0, w.Resume(t.Context()))
		for period++; len(queries) > 0; queries = queries[1:] {
			body, err := get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(queries[0]))
			if err != nil || !regexp.MustCompile(`"value":\[[\d.]+,"\d`).Match(body) {
				return false
			}
		}
		return true
	})

	allowed := regexp.MustCompile(`^(authority="a/\w+"|route="(/v1/[a-z/]+|/health/\w+)"|(outcome|stage|keys|store)="[a-z_]+"|le="[^"]+")$`)
	for id, a := range w.Authorities {
		scraped := string(must(get("http://" + a.Replicas()[0].Metrics + "/metrics")))
		for _, label := range regexp.MustCompile(`\w+="[^"]*"`).FindAllString(scraped, -1) {
			if !allowed.MatchString(label) {
				t.Errorf("%s has the label %s", id, label)
			}
		}
		if public := string(must(get("http://" + a.Replicas()[0].Address + "/metrics"))); !strings.Contains(scraped, "vpki_") || strings.Contains(public, "vpki_") {
			t.Errorf("the public port of %s gives %.80q", id, public)
		}
	}
}
