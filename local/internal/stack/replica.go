package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	startTimeout = time.Minute
	stopTimeout  = 10 * time.Second
)

type replica struct {
	address string
	stop    func()
}

func stopAll(replicas []replica) {
	var wg sync.WaitGroup
	for _, r := range replicas {
		if r.stop != nil {
			wg.Go(r.stop)
		}
	}
	wg.Wait()
}

func (a *Authority) startReplica(ctx context.Context, env map[string]string) (r replica, err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if a.stack.options.Program == "" {
		return a.startInside(ctx, env)
	}
	// Another program may take a free port before the replica has bound it.
	for range 3 {
		if r, err = a.startProcess(ctx, env); err == nil || ctx.Err() != nil {
			break
		}
	}
	return r, err
}

func (a *Authority) startProcess(ctx context.Context, env map[string]string) (replica, error) {
	address, err := child.FreeAddr()
	if err != nil {
		return replica{}, err
	}
	_, port, _ := net.SplitHostPort(address)
	// Windows needs SystemRoot to open a socket. Nothing else is inherited.
	pairs := []string{"PORT=" + port, "SystemRoot=" + os.Getenv("SystemRoot")}
	for name, value := range env {
		pairs = append(pairs, name+"="+value)
	}
	p, err := child.Start(child.Spec{Path: a.stack.options.Program, Args: a.stack.options.Args, Env: pairs, Output: a.log})
	if err != nil {
		return replica{}, err
	}
	for probe(ctx, http.MethodGet, address, wire.PathReady) != nil {
		select {
		case <-p.Done():
			return replica{}, errors.Join(fmt.Errorf("a replica exited: see %s", a.LogFile), p.Err())
		case <-ctx.Done():
			p.Kill()
			return replica{}, ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return replica{address, func() { p.Stop(stopTimeout) }}, nil
}

// startInside serves a replica from this process, on the stack's clock.
func (a *Authority) startInside(ctx context.Context, env map[string]string) (replica, error) {
	i, err := instance.Start(ctx, env, a.stack.options.Now, a.log)
	if err != nil {
		return replica{}, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return replica{}, errors.Join(err, i.Close(ctx))
	}
	server := &http.Server{Handler: i, ReadHeaderTimeout: stopTimeout}
	go func() { _ = server.Serve(listener) }()
	return replica{listener.Addr().String(), func() {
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
