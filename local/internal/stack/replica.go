package stack

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/local/internal/database"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// startTimeout is what Cloud Run's startup probe allows.
	startTimeout = 2 * time.Minute
	stopTimeout  = 10 * time.Second

	metricsAddress = "VPKI_METRICS_ADDRESS"
)

// replicaArg is the argument that makes a program a replica.
const replicaArg = "serve-replica"

// InProcesses has a stack run this program again for each replica. Its main
// function must begin with ServeIfReplica.
func InProcesses(o Options) (_ Options, err error) {
	o.Args = []string{replicaArg}
	o.Program, err = os.Executable()
	return o, err
}

// ServeIfReplica does not return if a stack has run this program as a replica.
func ServeIfReplica() {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == replicaArg:
		os.Exit(instance.Main())
	case len(args) == 2 && args[0] == replicaArg:
		os.Exit(instance.MainOn(database.Location{Name: args[1]}.Open))
	}
}

// Replica is one running instance of an authority.
type Replica struct {
	// Address is its own, behind the doors; Metrics is where Prometheus scrapes it.
	Address, Metrics string
	// Process is nil for a replica inside this process.
	Process  *child.Process
	Launched time.Time

	stop func()
}

func (r Replica) dead() bool {
	if r.Process == nil {
		return r.stop == nil
	}
	select {
	case <-r.Process.Done():
		return true
	default:
		return false
	}
}

func stopAll(replicas []Replica) {
	var wg sync.WaitGroup
	for _, r := range replicas {
		if r.stop != nil {
			wg.Go(r.stop)
		}
	}
	wg.Wait()
}

func (a *Authority) startReplica(ctx context.Context, env map[string]string) (r Replica, err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	start := a.startProcess
	if a.stack.options.Program == "" {
		start = a.startInside
	}
	env = maps.Clone(env)
	// Another program may take a free port before the replica has bound it.
	for range 3 {
		if env[metricsAddress], err = child.FreeAddr(); err != nil {
			break
		}
		if r, err = start(ctx, env); err == nil || ctx.Err() != nil {
			break
		}
	}
	r.Metrics = env[metricsAddress]
	return r, err
}

func (a *Authority) startProcess(ctx context.Context, env map[string]string) (Replica, error) {
	address, err := child.FreeAddr()
	if err != nil {
		return Replica{}, err
	}
	_, port, _ := net.SplitHostPort(address)
	// Windows needs SystemRoot to open a socket. Nothing else is inherited.
	pairs := []string{"SystemRoot=" + os.Getenv("SystemRoot")}
	// Cloud Run sets these, and libraries act on them.
	service := "vpki-" + a.name
	pairs = append(pairs, "PORT="+port, "K_SERVICE="+service, "K_CONFIGURATION="+service, "K_REVISION="+service+"-00001-loc")
	for name, value := range env {
		pairs = append(pairs, name+"="+value)
	}
	args := a.stack.options.Args
	if a.Database.IsFile() {
		args = append(slices.Clone(args), a.Database.Name)
	}
	launched := time.Now()
	p, err := child.Start(child.Spec{Path: a.stack.options.Program, Args: args, Env: pairs, Output: a.log})
	if err != nil {
		return Replica{}, err
	}
	for probe(ctx, http.MethodGet, address, wire.PathReady) != nil {
		select {
		case <-p.Done():
			return Replica{}, errors.Join(a.log.explainExit(), p.Err())
		case <-ctx.Done():
			p.Kill()
			return Replica{}, ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
	return Replica{Address: address, Process: p, Launched: launched, stop: func() { p.Stop(stopTimeout) }}, nil
}

// startInside serves a replica from this process, on the stack's clock.
func (a *Authority) startInside(ctx context.Context, env map[string]string) (Replica, error) {
	i, err := instance.StartOn(ctx, a.Engine, env, a.stack.options.Now, a.log)
	if err != nil {
		return Replica{}, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return Replica{}, errors.Join(err, i.Close(ctx))
	}
	server := &http.Server{Handler: i, ReadHeaderTimeout: stopTimeout}
	go func() { _ = server.Serve(listener) }()
	return Replica{Address: listener.Addr().String(), stop: func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, _, _ = server.Shutdown(ctx), server.Close(), i.Close(ctx)
	}}, nil
}

func probe(ctx context.Context, method, address, path string) error {
	ctx, cancel := context.WithTimeout(ctx, stopTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+address+path, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusNoContent {
		return fmt.Errorf("%s answered %s", path, response.Status)
	}
	return nil
}
