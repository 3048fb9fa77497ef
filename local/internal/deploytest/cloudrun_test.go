//go:build deploy && linux

package deploytest

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vpkiaas/vpki/local/internal/child"
)

// grace is Cloud Run's time from SIGTERM to SIGKILL.
const grace = 10 * time.Second

// service stands in for a Cloud Run service.
type service struct {
	image    string
	env      map[string]string
	replicas []*replica
}

// replica is one container.
type replica struct {
	t             testing.TB
	name, address string
	spec          container
	process       *child.Process
	log           string
	// stopWatching ends the probes and the watch on memory. It returns when they have ended.
	stopWatching func()
}

// deploy replaces a service's replicas one at a time, if its image or its variables have changed.
func (p *project) deploy(planned *runService) {
	template := planned.Template[0]
	spec := template.Containers[0]
	env := p.environment(planned.Name, spec)
	s := p.services[planned.Name]
	if s == nil {
		s = new(service)
		p.services[planned.Name] = s
	}
	if s.image == spec.Image && maps.Equal(s.env, env) {
		return
	}
	s.image = spec.Image
	s.env = env
	for i := range min(p.replicas, template.Scaling[0].Max) {
		next := startReplica(p.t, planned.Name, p.registry.pull(spec.Image), spec, env)
		if i == len(s.replicas) {
			s.replicas = append(s.replicas, next)
			continue
		}
		old := s.replicas[i]
		s.replicas[i] = next
		p.configureDoors()
		old.stop()
		p.afterReplica()
	}
}

// environment returns a container's variables: the plan's, Cloud Run's, and the stand-ins' endpoints.
func (p *project) environment(name string, spec container) map[string]string {
	env := map[string]string{
		"K_SERVICE":                name,
		"K_CONFIGURATION":          name,
		"K_REVISION":               name + "-00001-loc",
		"VPKI_KMS_ENDPOINT":        p.kms.Endpoint(),
		"VPKI_SPANNER_ENDPOINT":    p.spanner.link.Addr(),
		"VPKI_MONITORING_ENDPOINT": p.monitoring.address,
	}
	for _, variable := range spec.Env {
		env[variable.Name] = variable.Value
		for _, source := range variable.Source {
			env[variable.Name] = p.secret(source.Secret[0].Secret, source.Secret[0].Version)
		}
	}
	return env
}

// secret returns a version's data from Secret Manager.
func (p *project) secret(secretID, version string) string {
	for _, v := range all[secretVersion](p.applied) {
		if v.Version == version && find[secret](p.applied, v.Secret).SecretID == secretID {
			return v.Data
		}
	}
	p.t.Fatalf("the plan has no such version of the secret %s", secretID)
	return ""
}

// startReplica runs an image's program as its user, with the image for a root and on as many
// cores as its limit. It returns once the startup probe passes.
func startReplica(t testing.TB, name string, from *image, spec container, env map[string]string) *replica {
	if uid, _, _ := strings.Cut(from.Config.User, ":"); uid == "" || uid == "0" || uid == "root" {
		t.Fatal("the image runs as root")
	}
	address, port := freeAddress(t)
	pairs := append([]string{"PORT=" + port}, from.Config.Env...)
	for variable, value := range env {
		pairs = append(pairs, variable+"="+value)
	}
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(t, err)
	defer log.Close()
	args := []string{"--cpu-list", nextCores(t, spec), program(t, "chroot"), "--userspec", from.Config.User, from.root}
	args = append(args, from.Config.Entrypoint...)
	process, err := child.Start(child.Spec{Path: program(t, "taskset"), Args: args, Env: pairs, Output: log})
	check(t, err)

	r := &replica{t: t, name: name, address: address, spec: spec, process: process, log: log.Name(), stopWatching: func() {}}
	t.Cleanup(func() {
		r.stopWatching()
		process.Kill()
		if t.Failed() {
			t.Logf("a replica of %s logged:\n%s", name, tail(readFile(t, r.log)))
		}
	})
	r.awaitStartup()
	r.watch()
	return r
}

var coresTaken int

// nextCores returns the cores for another container, as taskset lists them.
func nextCores(t testing.TB, spec container) string {
	limit, err := strconv.Atoi(spec.Resources[0].Limits.CPU)
	check(t, err)
	var allowed unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &allowed))
	var cores []string
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, strconv.Itoa(core))
		}
	}
	var chosen []string
	for range limit {
		chosen = append(chosen, cores[coresTaken%len(cores)])
		coresTaken++
	}
	return strings.Join(chosen, ",")
}

func (r *replica) awaitStartup() {
	startup := r.spec.Startup[0]
	deadline := time.Now().Add(time.Duration(startup.Period*startup.Failures) * time.Second)
	for !r.passes(startup) {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s never passes its startup probe", r.name)
		}
		select {
		case <-r.process.Done():
			r.t.Fatalf("%s does not start: %v", r.name, r.process.Err())
		case <-time.After(50 * time.Millisecond):
		}
	}
}

func (r *replica) passes(p probe) bool {
	client := &http.Client{Timeout: time.Duration(p.Timeout) * time.Second}
	status, _ := send(client, http.MethodGet, "http://"+r.address+p.Get[0].Path)
	return status >= 200 && status < 400
}

// watch probes the replica's liveness, and kills it above its memory limit, as Cloud Run does.
func (r *replica) watch() {
	limit, err := strconv.ParseFloat(strings.TrimSuffix(r.spec.Resources[0].Limits.Memory, "Mi"), 64)
	check(r.t, err)
	liveness := r.spec.Liveness[0]
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	r.stopWatching = func() {
		cancel()
		<-ended
	}
	go func() {
		defer close(ended)
		var nextProbe time.Time
		for ctx.Err() == nil {
			if time.Now().After(nextProbe) {
				nextProbe = time.Now().Add(time.Duration(liveness.Period) * time.Second)
				if !r.passes(liveness) {
					r.t.Errorf("%s fails its liveness probe", r.name)
				}
			}
			time.Sleep(200 * time.Millisecond)
			if err := r.checkMemory(limit); err != nil {
				r.t.Error(err)
				r.process.Kill()
				return
			}
		}
	}()
}

// checkMemory reads the kernel's high-water mark, which misses no peak between two readings.
func (r *replica) checkMemory(limitMiB float64) error {
	peak, err := r.process.PeakMiB()
	if err != nil {
		return fmt.Errorf("%s has died: %w", r.name, err)
	}
	if peak > limitMiB {
		return fmt.Errorf("%s took %.0f MiB, and its limit is %.0f", r.name, peak, limitMiB)
	}
	return nil
}

// stop sends SIGTERM, after which the replica must drain and end by itself.
func (r *replica) stop() {
	r.stopWatching()
	r.process.Stop(grace)
	if err := r.process.Err(); err != nil {
		r.t.Errorf("after SIGTERM, %s ends with %v", r.name, err)
	}
}

// send makes a request without a body. If there is no reply, the status is 0 and the text is why.
func send(client *http.Client, method, url string) (status int, text string) {
	request, err := http.NewRequest(method, url, nil)
	if err != nil {
		return 0, err.Error()
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(body)
}
