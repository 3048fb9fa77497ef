package transport

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/cenkalti/backoff/v5"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/puzzle"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// DefaultPatience is how long a call goes on retrying unless told otherwise.
	DefaultPatience = 30 * time.Second
	// NoRetry as a client's Patience makes one attempt.
	NoRetry = time.Nanosecond
	// MaxReplyBytes bounds a reply; the largest are CRLs.
	MaxReplyBytes = 32 << 20

	// Intermediary is the Type of a refusal that did not come from an authority.
	Intermediary = "about:blank"

	// MaxRetryAfter bounds the delay that a refusal, which nobody signs, can ask for.
	MaxRetryAfter = time.Minute

	attemptTimeout = 20 * time.Second
)

// Client holds the settings of calls. The zero value works.
type Client struct {
	// Now is the clock, by default the system's.
	Now func() time.Time
	// Patience bounds the time after which no further attempt starts.
	Patience time.Duration
	// Wrap, if set, goes around each call's HTTP transport, to observe it.
	Wrap func(http.RoundTripper) http.RoundTripper
	// Heard, if set, gets the time that an authority signed in a reply or refusal.
	Heard func(from *trust.Authority, at time.Time)
}

func (c Client) now() time.Time {
	if c.Now == nil {
		return time.Now()
	}
	return c.Now()
}

// HTTP returns a client with connections of its own, which trusts the given
// roots beside the system's, and the function that closes them.
func (c Client) HTTP(roots []*x509.Certificate, identity *tls.Certificate) (*http.Client, func()) {
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for _, root := range roots {
		pool.AddCert(root)
	}
	// TLS 1.2 would send the LTC in the clear.
	config := &tls.Config{RootCAs: pool, MinVersion: tls.VersionTLS13, Time: c.now}
	if identity != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return identity, nil }
	}
	base := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, DisableCompression: true, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute}
	client := &http.Client{
		Transport: base, Timeout: attemptTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if c.Wrap != nil {
		client.Transport = c.Wrap(base)
	}
	return client, base.CloseIdleConnections
}

// errand is one request, whatever the number of attempts.
type errand struct {
	url, path string
	// encode returns what to post, anew for each attempt. Without it the path is got.
	encode func() ([]byte, error)
	// conditional says that the path names a reply which the caller holds. Status 204 then confirms it.
	conditional bool
	// limit bounds the reply, unless it is 0.
	limit int
}

var errNotModified = errors.New("the reply is the one that is held")

// exchange runs an errand on a connection of its own.
func (c Client) exchange(ctx context.Context, roots []*x509.Certificate, identity *tls.Certificate, e errand, reply proto.Message) error {
	client, done := c.HTTP(roots, identity)
	defer done()
	return c.run(ctx, client, e, reply)
}

func (c Client) run(ctx context.Context, client *http.Client, e errand, reply proto.Message) error {
	if !strings.HasPrefix(e.url, "https://") {
		return fmt.Errorf("%q is not an https:// URL", e.url)
	}
	deadline := time.Now().Add(cmp.Or(c.Patience, DefaultPatience))
	delays := &backoff.ExponentialBackOff{InitialInterval: 100 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: 5 * time.Second}
	for {
		var body []byte
		if e.encode != nil {
			var err error
			if body, err = e.encode(); err != nil {
				return err
			}
		}
		content, err := e.attempt(ctx, client, body)
		if err == nil {
			return wire.Decode(content, reply)
		}
		if hopeless(err) {
			return err
		}
		wait := delays.NextBackOff()
		if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.RetryAfter > wait {
			// The jitter keeps a crowd that was shed from coming back as one.
			wait = refusal.RetryAfter + rand.N(refusal.RetryAfter/2+1)
		}
		if time.Now().Add(wait).After(deadline) {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return fmt.Errorf("%w, after: %w", ctx.Err(), err)
		}
	}
}

// hopeless reports a refusal, or a TLS handshake that either side rejected.
func hopeless(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	op, _ := errors.AsType[*net.OpError](err)
	return errors.Is(err, errNotModified) || problem.Final(err) || untrusted || op != nil && op.Op == "remote error"
}

// attempt sends a request, and again with a solution if it gets a puzzle.
func (e errand) attempt(ctx context.Context, client *http.Client, body []byte) ([]byte, error) {
	reply, err := e.send(ctx, client, body, "")
	if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Code == problem.PuzzleRequired {
		// The puzzle is unsigned, and no honest one is good for longer.
		solving, cancel := context.WithTimeout(ctx, puzzle.Lifetime)
		defer cancel()
		solution, err := puzzle.Solve(solving, refusal.Puzzle, e.path, body)
		if err != nil {
			return nil, fmt.Errorf("solving a puzzle: %w", err)
		}
		return e.send(ctx, client, body, solution)
	}
	return reply, err
}

func (e errand) send(ctx context.Context, client *http.Client, body []byte, solution string) ([]byte, error) {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, e.url+e.path, bytes.NewReader(body))
	if err != nil {
		return nil, problem.Malformed.Withf("%v", err)
	}
	request.Header.Set("User-Agent", "vpki")
	request.Header.Set("Accept", wire.Protobuf)
	if body != nil {
		request.Header.Set("Content-Type", wire.Protobuf)
	}
	if solution != "" {
		request.Header.Set(puzzle.Header, solution)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	limit := cmp.Or(e.limit, MaxReplyBytes)
	buffer := bytes.NewBuffer(make([]byte, 0, min(max(0, response.ContentLength), crl.MaxPieceBytes)+bytes.MinRead))
	_, err = buffer.ReadFrom(io.LimitReader(response.Body, int64(limit)+1))
	content := buffer.Bytes()
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading the reply: %w", err)
	case len(content) > limit:
		return nil, problem.TooLarge.Withf("the reply has more than %d bytes", limit)
	case response.StatusCode == http.StatusNoContent && e.conditional:
		return nil, errNotModified
	case response.StatusCode != http.StatusOK:
		return nil, refusalOf(response, content)
	}
	return content, nil
}

// refusalOf reads an authority's problem document, or makes one up for the
// bare status of a load balancer.
func refusalOf(response *http.Response, content []byte) *problem.Error {
	refusal := new(problem.Error)
	if response.Header.Get("Content-Type") != problem.MediaType || json.Unmarshal(content, refusal) != nil || refusal.Code == "" {
		code := problem.NotFound
		if s := response.StatusCode; s >= 500 || s == http.StatusTooManyRequests || s == http.StatusRequestTimeout {
			code = problem.Unavailable
		}
		refusal = code.Withf("HTTP status %d came from something in front of the authority", response.StatusCode)
		refusal.Type = Intermediary
	}
	refusal.Code, refusal.Detail = problem.Code(printable(string(refusal.Code))), printable(refusal.Detail)
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	refusal.RetryAfter, refusal.Received = min(time.Duration(seconds)*time.Second, MaxRetryAfter), true
	return refusal
}

// printable keeps a server's text from steering the terminal that shows it.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, fmt.Sprintf("%.1000s", s))
}
