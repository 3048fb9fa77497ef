package promises_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// another starts one more instance of an authority, with some other settings.
func another(t *testing.T, w *stacktest.World, id string, settings map[string]string) *instance.Instance {
	env := must(w.Authorities[id].Env())
	maps.Copy(env, settings)
	i := must(instance.StartOn(t.Context(), w.Authorities[id].Engine, env, w.Now, io.Discard))
	t.Cleanup(func() { _ = i.Close(t.Context()) })
	return i
}

func probed(i *instance.Instance, method, path string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	i.ServeHTTP(recorder, httptest.NewRequest(method, path, nil))
	return recorder
}

func TestReadinessWaitsForTheNetworkButNotForEver(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true, Links: true})
	pca := w.Authorities["a/pca"]
	start := func(down, address, timeout string) (ready func() bool) {
		i := another(t, w, "a/pca", map[string]string{"VPKI_REDIS_DOWN": down, "VPKI_REDIS_ADDRESS": address, "VPKI_REDIS_TIMEOUT": timeout})
		return func() bool { return probed(i, http.MethodGet, wire.PathReady).Code == http.StatusNoContent }
	}
	silence := func(string) emulator.Fault { return emulator.Hang }

	pca.RedisLink.SetFault(silence)
	ready := start("continue", pca.RedisLink.Addr(), "250ms")
	if first, second := ready(), ready(); first || second {
		t.Error("it is ready before its network is")
	}
	pca.RedisLink.SetFault(nil)
	eventually(t, "it is ready once Redis answers", ready)

	pca.RedisLink.SetFault(silence)
	continues, stops := start("continue", pca.RedisLink.Addr(), "250ms"), start("stop", pca.RedisLink.Addr(), "250ms")
	if w.Advance(time.Minute); continues() {
		t.Error("it does not give the network a minute")
	}
	// The startup probe gives up after two minutes.
	if w.Advance(30 * time.Second); !continues() || stops() {
		t.Errorf("in a long outage, ready is %t with continue and %t with stop", continues(), stops())
	}

	pca.Redis.Stop()
	if !start("continue", pca.Redis.Addr(), "10s")() {
		t.Error("it waits for a network that has carried a refusal")
	}
}

func TestAnIdleInstanceNoticesThatRedisIsBack(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true})
	ra := w.Authorities["a/ra"]
	down := func(value string) bool {
		return regexp.MustCompile(`(?m)^vpki_redis_down\{.*\} ` + value + `$`).Match(must(get("http://" + ra.Replicas()[0].Metrics + "/metrics")))
	}
	ra.Redis.Stop()
	if must(0, w.Resume(t.Context())); !down("1") {
		t.Fatal("it does not report the outage")
	}
	must(0, ra.Redis.Restart(t.Context()))
	eventually(t, "the gauge falls with no request", func() bool { return down("0") })
}

func TestUnderCloudRunsVariablesAReplicaLogsOnlyJSONAndAsksNothingOfGoogle(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	metadata := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { asked.Add(1) }))
	defer metadata.Close()
	// A client that looked for credentials would fail on this file, and the start with it.
	w := startProcesses(t, stack.Options{Settings: map[string]string{
		"GCE_METADATA_HOST": metadata.Listener.Addr().String(), "GOOGLE_APPLICATION_CREDENTIALS": filepath.Join(t.TempDir(), "missing.json"),
	}})
	car, _ := w.Car(t, "a", "car")
	must(car.Refill(t.Context(), vehicle.Refill{}))
	for id, a := range w.Authorities {
		if runtime.GOOS == "linux" {
			environment := must(os.ReadFile(fmt.Sprintf("/proc/%d/environ", a.Replicas()[0].Process.PID())))
			if found := regexp.MustCompile(`\bK_(SERVICE|REVISION|CONFIGURATION)=vpki-`).FindAll(environment, -1); len(found) != 3 {
				t.Errorf("%s was started with only %q", id, found)
			}
		}
		a.Stop()
		log := must(os.ReadFile(a.LogFile))
		if !bytes.Contains(log, []byte(`"drained"`)) && runtime.GOOS != "windows" {
			t.Errorf("%s logs only %q", id, log)
		}
		for line := range bytes.Lines(log) {
			// The scheduler's trace has a line in 23 days, counted from the machine's start.
			if !json.Valid(line) && !bytes.HasPrefix(line, []byte("SCHED ")) {
				t.Fatalf("%s logs %q", id, line)
			}
		}
	}
	if asked.Load() != 0 {
		t.Errorf("the metadata server was asked %d times", asked.Load())
	}
}
