// Package console serves a survey as a read-only page, to one browser on this machine.
package console

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vpkiaas/vpki/local/internal/survey"
	"github.com/vpkiaas/vpki/local/internal/words"
)

const (
	// reuseFor bounds what reloading the page asks of the authorities.
	reuseFor   = 5 * time.Second
	cookieName = "vpki-console"
)

// Console is a listening one.
type Console struct {
	take     func(context.Context) (*survey.Survey, error)
	listener net.Listener
	// The token is traded once for the cookie. Browsers send a cookie to every port of a host,
	// so this one is good only under a path that no other server here can know.
	token, cookie, path string
	spent               atomic.Bool

	mu    sync.Mutex
	last  view
	taken time.Time
}

// Listen takes a first survey, so that a passphrase is asked for now, and opens a port on
// loopback: a free one for 0.
func Listen(ctx context.Context, port uint16, take func(context.Context) (*survey.Survey, error)) (_ *Console, err error) {
	c := &Console{take: take, token: rand.Text(), cookie: rand.Text(), path: "/" + rand.Text() + "/"}
	if c.last.Survey, err = take(ctx); err != nil {
		return nil, err
	}
	c.listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})
	return c, err
}

// URL opens the console, once.
func (c *Console) URL() string { return "http://" + c.listener.Addr().String() + "/?token=" + c.token }

// Serve returns when ctx ends.
func (c *Console) Serve(ctx context.Context) error {
	server := &http.Server{
		Handler: c, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: 10 * time.Second, WriteTimeout: 5 * time.Minute, MaxHeaderBytes: 32 << 10,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(c.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func equal(given, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", policy)
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("X-Content-Type-Options", "nosniff")
	// Any other name is that of a site which has pointed itself at this machine. A tunnel may change the port.
	host, _, _ := net.SplitHostPort(r.Host)
	switch {
	case host != "127.0.0.1" && host != "localhost":
		http.Error(w, "The console answers only at 127.0.0.1.", http.StatusMisdirectedRequest)
	case r.Method != http.MethodGet:
		h.Set("Allow", http.MethodGet)
		http.Error(w, "The console only shows.", http.StatusMethodNotAllowed)
	case equal(r.URL.Query().Get("token"), c.token) && !c.spent.Swap(true):
		http.SetCookie(w, &http.Cookie{Name: cookieName, Value: c.cookie, Path: c.path, HttpOnly: true, SameSite: http.SameSiteLaxMode})
		http.Redirect(w, r, c.path, http.StatusSeeOther)
	case equal(r.URL.Path, c.path) && slices.ContainsFunc(r.CookiesNamed(cookieName), func(k *http.Cookie) bool { return equal(k.Value, c.cookie) }):
		h.Set("Content-Type", "text/html; charset=utf-8")
		_ = page.Execute(w, c.view(r.Context())) // Only the browser's leaving makes it fail.
	default:
		http.Error(w, "This takes the link that `vpki console` printed, which works once. Start it again for a new one.", http.StatusForbidden)
	}
}

// view keeps the last survey, with a warning, if no new one can be taken.
func (c *Console) view(ctx context.Context) view {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.taken) < reuseFor {
		return c.last
	}
	if s, err := c.take(ctx); err == nil {
		c.last = view{Survey: s}
	} else if ctx.Err() == nil {
		c.last.Failure = words.Visible(err.Error())
	}
	c.taken = time.Now()
	return c.last
}
