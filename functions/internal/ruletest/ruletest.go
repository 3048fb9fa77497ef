// Package ruletest serves one role in memory, for quick tables of its refusals.
// The test plays every other authority. Redis is down, so the store decides.
package ruletest

import (
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"
	"go.opentelemetry.io/otel/metric/noop"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/authority"
	"github.com/vpkiaas/vpki/functions/internal/edge"
	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/internal/metrics"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/schema"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Bench is one authority of domain a, which has trust with domain b.
type Bench struct {
	T          *testing.T
	Home, Peer *testpki.Domain
	*authority.Instance
	// From signs the request of an Asking.
	From wire.Signer
	// Now is everyone's clock, and Skew what callers add to it.
	Now  time.Time
	Skew time.Duration
	// Leaf, unless nil, is the TLS client certificate in place of the request's own.
	Leaf []byte

	rows  *rows
	edges map[string]*edge.Edge
}

var quiet sync.Once

// Start serves the authority of a name.
func Start(t *testing.T, role authority.Role, name string) *Bench {
	quiet.Do(logging.Disable)
	b := &Bench{T: t, Home: testpki.NewDomain("a"), Peer: testpki.NewDomain("b"), Now: wire.Time(testpki.Now), edges: map[string]*edge.Edge{}}
	testpki.Join(b.Home, b.Peer)
	now, log, self := func() time.Time { return b.Now }, slog.New(slog.DiscardHandler), b.Home.Named(name)
	notRedis := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(notRedis.Close)
	b.rows = &rows{tables: testpki.Must(schema.Describe(testpki.Must(schema.Statements(role.Schema)))), held: map[string][]row{}}
	b.Instance = &authority.Instance{
		Settings: &authority.Settings{RequestTimeout: time.Minute, MaxInFlight: 80, RateLimit: 60, DisclosureLimit: 10},
		Self:     self, Domain: b.Home.Domain, DB: b.rows, Log: log, Metrics: testpki.Must(metrics.New(noop.NewMeterProvider(), self.ID)), Client: b.client(now),
		Keyring: authority.Keyring{1: testpki.Must(authority.NewGeneration(self.Keys[0], &sealed.Keys{Private: b.Home.Signer(name).Key.(*ecdsa.PrivateKey), Secret: wire.Random(32)}))},
		Trust:   trust.NewCache(b.Home.Set(b.Peer), func(context.Context, string, []*x509.Certificate) (*wire.Signed, error) { return b.Peer.Signed, nil }, now, time.Hour),
	}
	b.Guard = guard.New(guard.Config{Address: notRedis.Listener.Addr().String(), Timeout: time.Second}, b.Metrics, log)
	t.Cleanup(func() { _ = b.Guard.Close() })
	testpki.Must(b.Mount(role, now))
	b.edges[self.URL], b.edges[self.TicketURL] = b.Edge, b.Edge
	return b
}

func (b *Bench) client(now func() time.Time) transport.Client {
	return transport.Client{Now: now, Patience: transport.NoRetry, Wrap: func(http.RoundTripper) http.RoundTripper { return b }}
}

// RoundTrip is the network and the load balancer.
func (b *Bench) RoundTrip(r *http.Request) (*http.Response, error) {
	to, recorder, signed := b.edges["https://"+r.URL.Host], httptest.NewRecorder(), new(wire.Signed)
	if to == nil {
		return nil, errors.New("nobody plays " + r.URL.Host)
	}
	if r.URL.Path == wire.RouteTicket.Path {
		testpki.Must(0, wire.Decode(testpki.Must(io.ReadAll(testpki.Must(r.GetBody()))), signed))
		leaf := signed.GetCertificate()
		if b.Leaf != nil {
			leaf = b.Leaf
		}
		present := []string{strconv.FormatBool(len(leaf) > 0)}
		maps.Copy(r.Header, http.Header{wire.HeaderCertPresent: present, wire.HeaderCertVerified: present, wire.HeaderCertLeaf: {":" + base64.StdEncoding.EncodeToString(leaf) + ":"}})
	}
	to.ServeHTTP(recorder, r)
	return recorder.Result(), nil
}

// Call sends a request to the authority.
func Call[Request, Reply proto.Message](b *Bench, route wire.Route[Request, Reply], from wire.Signer, request Request) (Reply, error) {
	return transport.Call(b.T.Context(), b.client(func() time.Time { return b.Now.Add(b.Skew) }), b.Self, route, from, request)
}

// Try is Call for only the error.
func Try[Request, Reply proto.Message](b *Bench, route wire.Route[Request, Reply], from wire.Signer, request Request) error {
	_, err := Call(b, route, from, request)
	return err
}

// Asking is a request for one route, which a case may change before it is sent.
type Asking[Request proto.Message] struct {
	Request Request
	try     func(Request) error
}

// Ask returns an Asking whose request is still to be set.
func Ask[Request, Reply proto.Message](b *Bench, route wire.Route[Request, Reply]) *Asking[Request] {
	return &Asking[Request]{try: func(request Request) error { return Try(b, route, b.From, request) }}
}

// Send sends the request as it is now.
func (a *Asking[Request]) Send() error { return a.try(a.Request) }

// Play has another authority give one answer on a route.
func Play[Request, Reply proto.Message](b *Bench, d *testpki.Domain, name string, route wire.Route[Request, Reply], reply Reply, refusal error) {
	url := d.Named(name).URL
	if b.edges[url] == nil {
		b.edges[url] = edge.New(edge.Config{
			Now: b.Client.Now, Log: b.Log, Metrics: b.Metrics, Timeout: time.Minute, MaxInFlight: 80, Signer: func(time.Time) wire.Signer { return d.Signer(name) },
		})
	}
	edge.Handle(b.edges[url], route, edge.Open, func(context.Context, *edge.Call, Request) (Reply, error) { return reply, refusal })
}

// Warrant returns one for a ticket of domain a, from some of its operators.
func (b *Bench) Warrant(action wire.Action, ticketKey []byte, operators ...string) *wire.SignedWarrant {
	return b.Countersign(testpki.Must(warrant.ForTicket(action, &wire.TicketName{Domain: "a", Key: ticketKey}, "why", b.Now.Add(time.Hour))), operators...)
}

// Countersign has operators of domain a sign a draft.
func (b *Bench) Countersign(file *wire.WarrantFile, operators ...string) *wire.SignedWarrant {
	for _, name := range operators {
		testpki.Must(0, warrant.Sign(file, b.Home.Signer(name)))
	}
	return file.GetWarrant()
}

// Case changes a scene in which a request would be granted, and says what it then gets.
type Case[Scene any] struct {
	Want   problem.Code
	Change func(Scene)
}

// Scene is a bench, with a request that is ready to be sent.
type Scene interface {
	Send() error
	Unchanged() func() bool
}

// Unchanged returns a test of whether the rows are still as they are now, but for
// the note of a conflict or of a loaded backlog.
func (b *Bench) Unchanged() func() bool {
	rows := func() map[string][]row {
		all := maps.Clone(b.rows.state())
		maps.DeleteFunc(all, func(table string, _ []row) bool { return table == "Conflicts" || table == "Marks" })
		return all
	}
	before := rows()
	return func() bool { return reflect.DeepEqual(before, rows()) }
}

// Table tries the scene as it is, and then each case in a new one. A refusal must
// write nothing.
func Table[S Scene](t *testing.T, scene func(*testing.T) S, cases map[string]Case[S]) {
	cases["as it is"] = Case[S]{testpki.Accepted, func(S) {}}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s := scene(t)
			c.Change(s)
			unchanged := s.Unchanged()
			if testpki.Expect(t, s.Send(), c.Want); c.Want != testpki.Accepted && !unchanged() {
				t.Error("the refusal changed the rows")
			}
		})
	}
}
