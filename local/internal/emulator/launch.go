package emulator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vpkiaas/vpki/local/internal/child"
)

// errCannotListen marks a failed start that another port may cure.
var errCannotListen = errors.New("ended before it was listening")

// onFreePort calls start with free addresses until one is not lost to a race.
func onFreePort(start func(addr string) error) (addr string, err error) {
	for range 5 {
		if addr, err = child.FreeAddr(); err != nil {
			break
		}
		if err = start(addr); !errors.Is(err, errCannotListen) {
			break
		}
	}
	return addr, err
}

// launch starts a server and waits until it prints its banner. Unlike an open
// port, the banner proves that the listener is this child.
func launch(ctx context.Context, banner, path string, args ...string) (*child.Process, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	output := &startupLog{banner: []byte(banner), ready: make(chan struct{})}
	process, err := child.Start(child.Spec{Path: path, Args: args, Output: output})
	if err != nil {
		return nil, err
	}
	select {
	case <-output.ready:
		return process, nil
	case <-process.Done():
		return nil, fmt.Errorf("%s %w: %q", path, errCannotListen, output.tail)
	case <-ctx.Done():
		process.Kill()
		return nil, fmt.Errorf("waiting for %s: %w", path, ctx.Err())
	}
}

// startupLog keeps the end of a server's output until the banner appears, and
// discards what follows.
type startupLog struct {
	banner, tail []byte
	seen         bool
	ready        chan struct{}
}

func (l *startupLog) Write(p []byte) (int, error) {
	if !l.seen {
		l.tail = append(l.tail, p...)
		if l.seen = bytes.Contains(l.tail, l.banner); l.seen {
			close(l.ready)
		}
		l.tail = l.tail[max(0, len(l.tail)-1024):]
	}
	return len(p), nil
}
