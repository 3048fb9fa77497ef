package emulator

import (
	"context"
	"strconv"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
)

// lease is how long a transaction may stay silent while another waits.
const lease = 2 * time.Second

var errAborted = status.Error(codes.Aborted, "the transaction has ended or was silent for too long")

// turnstile admits one read-write transaction at a time, in order of arrival.
type turnstile struct {
	taken chan struct{} // Full while there is a holder.

	mu     sync.Mutex
	holder *turn
	turns  int
}

type turn struct {
	id        string
	calls     int // Under way; a turn cannot be taken away during one.
	lastHeard time.Time
	conn      context.Context // Ends with the connection that began it.
	over      bool            // Ends as soon as its calls have.
}

// enter waits for a turn and returns its ID.
func (t *turnstile) enter(ctx context.Context) (string, error) {
	// Evicting from the side keeps this caller's place in the channel's queue.
	waiting, admitted := context.WithCancel(ctx)
	defer admitted()
	select {
	case t.taken <- struct{}{}:
	default:
		go t.evictSilent(waiting)
		select {
		case t.taken <- struct{}{}:
		case <-ctx.Done():
			return "", status.FromContextError(ctx.Err()).Err()
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.turns++
	t.holder = &turn{id: "write-" + strconv.Itoa(t.turns), lastHeard: time.Now(), conn: connectionOf(ctx)}
	return t.holder.id, nil
}

// evictSilent ends the turns of dead and silent holders while someone waits.
func (t *turnstile) evictSilent(waiting context.Context) {
	for {
		select {
		case <-waiting.Done():
			return
		case <-time.After(50 * time.Millisecond):
		}
		t.mu.Lock()
		if h := t.holder; h != nil && h.calls == 0 && (h.conn.Err() != nil || time.Since(h.lastHeard) > lease) {
			h.over = true
			t.settle()
		}
		t.mu.Unlock()
	}
}

// use starts a call in a turn, which must then be finished. After a last call
// the turn admits no other.
func (t *turnstile) use(id string, last bool) (finish func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.holder
	if h == nil || h.id != id || h.over {
		return nil, errAborted
	}
	h.calls++
	h.over = last
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		h.calls--
		h.lastHeard = time.Now()
		t.settle()
	}, nil
}

// leave ends a turn, unless it has ended.
func (t *turnstile) leave(id string) {
	if finish, err := t.use(id, true); err == nil {
		finish()
	}
}

func (t *turnstile) settle() {
	if t.holder.over && t.holder.calls == 0 {
		t.holder = nil
		<-t.taken
	}
}

// connections lets a call find out when its connection closes.
type connections struct{}

type connectionKey struct{}

type connection struct {
	context.Context
	end context.CancelFunc
}

func connectionOf(ctx context.Context) connection { return ctx.Value(connectionKey{}).(connection) }

func (connections) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	var c connection
	c.Context, c.end = context.WithCancel(context.Background())
	return context.WithValue(ctx, connectionKey{}, c)
}

func (connections) HandleConn(ctx context.Context, event stats.ConnStats) {
	if _, ended := event.(*stats.ConnEnd); ended {
		connectionOf(ctx).end()
	}
}

func (connections) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }

func (connections) HandleRPC(context.Context, stats.RPCStats) {}
