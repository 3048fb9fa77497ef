package emulator

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
)

// Redis is a Redis server that keeps its address across restarts.
type Redis struct {
	addr    string
	program string // Empty for miniredis.

	mu   sync.Mutex
	stop func() // Nil while stopped.
	// ended is closed when the present process ends. It is nil for miniredis.
	ended  <-chan struct{}
	closed bool
}

// StartRedis starts redis-server from PATH, or miniredis if embedded is set or
// there is none. The context bounds only the start.
func StartRedis(ctx context.Context, embedded bool) (*Redis, error) {
	r := new(Redis)
	if path, err := exec.LookPath("redis-server"); err == nil && !embedded {
		r.program = path
	}
	var err error
	if r.addr, err = onFreePort(func(addr string) error { return r.start(ctx, addr) }); err != nil {
		return nil, fmt.Errorf("starting Redis: %w", err)
	}
	return r, nil
}

// Addr returns the server's host:port.
func (r *Redis) Addr() string { return r.addr }

// Kind returns "redis-server" or "miniredis".
func (r *Redis) Kind() string {
	if r.program == "" {
		return "miniredis"
	}
	return "redis-server"
}

// Flush deletes every key and leaves connections open. It fails while the
// server is stopped.
func (r *Redis) Flush(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stop == nil {
		return errors.New("flushing Redis: it is stopped")
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.addr)
	if err != nil {
		return fmt.Errorf("flushing Redis: %w", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var reply string
	if _, err = io.WriteString(conn, "*1\r\n$8\r\nFLUSHALL\r\n"); err == nil {
		reply, err = bufio.NewReader(conn).ReadString('\n')
	}
	if err != nil {
		return fmt.Errorf("flushing Redis: %w", err)
	}
	if reply != "+OK\r\n" {
		return fmt.Errorf("flushing Redis: it answered %q", reply)
	}
	return nil
}

// Stop ends the server as a crash would. Restart brings it back.
func (r *Redis) Stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.halt()
}

// Restart replaces the server, running or stopped, with an empty one at the
// same address.
func (r *Redis) Restart(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return errors.New("restarting Redis: it is closed")
	}
	r.halt()
	// A child that is being forked holds a copy of the old listener for a moment.
	for attempt := 1; ; attempt++ {
		err := r.start(ctx, r.addr)
		if err == nil {
			return nil
		}
		if !errors.Is(err, errCannotListen) || attempt == 10 {
			return fmt.Errorf("restarting Redis: %w", err)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// Revive restarts a server that has died by itself.
func (r *Redis) Revive(ctx context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	select {
	case <-r.ended:
		return r.start(ctx, r.addr)
	default:
		return nil
	}
}

// Close ends the server for good.
func (r *Redis) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.halt()
	r.closed = true
}

func (r *Redis) halt() {
	if r.stop != nil {
		r.stop()
		r.stop, r.ended = nil, nil
	}
}

func (r *Redis) start(ctx context.Context, addr string) error {
	if r.program == "" {
		server := miniredis.NewMiniRedis()
		if err := server.StartAddr(addr); err != nil {
			return fmt.Errorf("miniredis %w: %w", errCannotListen, err)
		}
		go expireKeys(server)
		r.stop = server.Close
		return nil
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return err
	}
	// The file name keeps it from loading a dump.rdb in the working folder.
	process, err := launch(ctx, "to accept connections", r.program, "--bind", host, "--port", port,
		"--save", "", "--appendonly", "no", "--dbfilename", "vpki-never-written.rdb")
	if err != nil {
		return err
	}
	r.stop, r.ended = process.Kill, process.Done()
	return nil
}

// expireKeys runs miniredis's TTLs, which otherwise stand still, until it is
// closed. They are exact to one step. A step visits every key, so steps grow
// with the data, from 10 ms to a second.
func expireKeys(server *miniredis.Miniredis) {
	for last := time.Now(); ; {
		select {
		case <-server.Ctx.Done():
			return
		case <-time.After(min(time.Second, max(10*time.Millisecond, 20*time.Since(last)))):
		}
		now := time.Now()
		server.FastForward(now.Sub(last))
		last = now
	}
}
