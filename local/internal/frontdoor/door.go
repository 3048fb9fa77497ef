// Package frontdoor stands in for Google's external Application Load Balancer:
// it ends TLS, checks client certificates, reports them in headers, caches lists
// and directories, and spreads requests over replicas. It logs nothing,
// since its errors would name clients.
package frontdoor

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
)

// Config is everything that a door can be told.
type Config struct {
	// Certificate is what the door shows to clients.
	Certificate tls.Certificate
	// ClientCAs, if not nil, turns on mutual TLS in the mode REJECT_INVALID: a
	// client without a valid certificate fails the handshake.
	ClientCAs *x509.CertPool
	// Backends are the host:port addresses of replicas that speak plain HTTP.
	Backends []string
	// Cache puts a cache before the lists and the directory. A door with mutual TLS has none.
	Cache bool
	// PurgeOnRevocation empties the cache when the authority takes a revocation, which
	// spares a script a pause. Cloud CDN cannot do that.
	PurgeOnRevocation bool
	// Now is the clock for certificate checks and the cache; nil means time.Now.
	Now func() time.Time
}

// Door is one frontend of the load balancer.
type Door struct {
	url string
	// plain is set for a door without TLS, which forwards only stations' requests.
	plain     bool
	listener  net.Listener
	server    *http.Server
	proxy     *httputil.ReverseProxy
	transport *http.Transport
	settings  atomic.Pointer[settings]
	turn      atomic.Uint64
	// held is the memory of the requests under way.
	held atomic.Int64
}

type settings struct {
	tls      *tls.Config
	backends []string
	// origin is the replicas, behind the cache if there is one.
	origin http.RoundTripper
}

// patience is how long a client may take over the handshake or the headers,
// over a whole request, and between requests.
type patience struct{ header, request, idle time.Duration }

// maxConnections bounds those of one door. More wait to be accepted.
const maxConnections = 4096

// Listen binds a port, or a free one for 0: on loopback if the host is, and
// otherwise on every interface. Handshakes fail until Configure is called.
func Listen(host string, port int) (*Door, error) {
	return listen("https", host, port, usualPatience)
}

// ListenPlain is Listen for stations, which encrypt their own requests and use no TLS.
func ListenPlain(host string, port int) (*Door, error) {
	return listen("http", host, port, usualPatience)
}

var usualPatience = patience{header: 10 * time.Second, request: 30 * time.Second, idle: 2 * time.Minute}

func listen(scheme, host string, port int, wait patience) (*Door, error) {
	listener, err := bind(host, port)
	if err != nil {
		return nil, err
	}
	_, bound, _ := net.SplitHostPort(listener.Addr().String())
	listener = netutil.LimitListener(listener, maxConnections)
	silent := log.New(io.Discard, "", 0)
	d := &Door{listener: listener, url: scheme + "://" + net.JoinHostPort(host, bound), plain: scheme == "http"}
	d.transport = &http.Transport{
		DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		MaxIdleConnsPerHost: 1024,
		IdleConnTimeout:     30 * time.Second,
		DisableCompression:  true,
	}
	d.proxy = &httputil.ReverseProxy{
		Rewrite:      rewrite,
		Transport:    d,
		ErrorHandler: reportFailure,
		ErrorLog:     silent,
		BufferPool:   new(buffers),
	}
	d.server = &http.Server{
		Handler:           http.HandlerFunc(d.forward),
		TLSConfig:         &tls.Config{GetConfigForClient: d.tlsConfig},
		ReadHeaderTimeout: wait.header,
		ReadTimeout:       wait.request,
		IdleTimeout:       wait.idle,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          silent,
	}
	go func() { // It ends with Close.
		if d.plain {
			_ = d.server.Serve(listener)
		} else {
			_ = d.server.ServeTLS(listener, "", "")
		}
	}()
	return d, nil
}

// URL returns the scheme, the host and the port.
func (d *Door) URL() string { return d.url }

// Configure replaces the whole configuration at once. The next request uses
// the new backends and an empty cache, and the next handshake the new certificates; connections
// that are open stay open.
func (d *Door) Configure(c Config) {
	config := &tls.Config{
		Certificates: []tls.Certificate{c.Certificate},
		MinVersion:   tls.VersionTLS12,
		NextProtos:   []string{"h2", "http/1.1"},
		Time:         c.Now,
	}
	s := &settings{tls: config, backends: slices.Clone(c.Backends), origin: roundRobin{d}}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.ClientCAs != nil {
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, c.ClientCAs.Clone()
	} else if c.Cache {
		s.origin = &cache{now: c.Now, origin: s.origin, purges: c.PurgeOnRevocation, entries: map[string]*entry{}}
	}
	d.settings.Store(s)
}

// RoundTrip sends a request on, as the door is configured now.
func (d *Door) RoundTrip(r *http.Request) (*http.Response, error) {
	return d.settings.Load().origin.RoundTrip(r)
}

// Close frees the port and drops every connection.
func (d *Door) Close() {
	_ = d.server.Close()
	_ = d.listener.Close() // The server may not have taken it over yet.
	d.transport.CloseIdleConnections()
}

func (d *Door) tlsConfig(*tls.ClientHelloInfo) (*tls.Config, error) {
	s := d.settings.Load()
	if s == nil {
		return nil, errors.New("the front door is not configured")
	}
	return s.tls, nil
}
