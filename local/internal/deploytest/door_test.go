//go:build deploy && linux

package deploytest

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/shared/wire"
)

// holdDoorsToThePlan wants each front door to treat requests as the plan's load balancer would.
func holdDoorsToThePlan(o *operator) {
	api, err := openapi3.NewLoader().LoadFromFile(filepath.Join(o.checkout, "docs", "openapi.yaml"))
	check(o.t, err)
	paths := append(api.Paths.InMatchingOrder(), wire.PathLive, wire.PathReady, "/", wire.PathCRL+"/more")
	for _, f := range frontends(o.applied) {
		d := newDoorTrial(o.applied, f)
		name := hostOf(o.applied, f)
		for _, host := range []string{name, fmt.Sprint(name, ":", f.rule.Port)} {
			for _, path := range paths {
				d.compareRoute(host, path, api.Paths.Value(path))
			}
		}
	}
}

func hostOf(p *plan, f *frontend) string {
	for _, record := range all[recordSet](p) {
		if slices.Contains(record.RRDatas, f.address) {
			return strings.TrimSuffix(record.Name, ".")
		}
	}
	p.t.Fatalf("%s has no DNS name", f.rule.Name)
	return ""
}

// doorTrial is a frontend's door, before an origin that lets every reply be cached.
type doorTrial struct {
	t        testing.TB
	plan     *plan
	frontend *frontend
	door     *frontdoor.Door
	client   *http.Client

	mu sync.Mutex
	// arrived has the headers of a request that has reached the origin.
	arrived http.Header
}

func newDoorTrial(p *plan, f *frontend) *doorTrial {
	d := &doorTrial{t: p.t, plan: p, frontend: f}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.arrived = r.Header
		w.Header().Set("Cache-Control", "public, max-age=600")
		w.Header().Set("Vary", "Accept")
		fmt.Fprint(w, "reply")
	}))
	d.t.Cleanup(origin.Close)

	var err error
	d.door, err = f.listen("127.0.0.1", 0)
	check(d.t, err)
	d.t.Cleanup(d.door.Close)
	config := f.config(p)
	config.Backends = []string{origin.Listener.Addr().String()}
	if config.ClientCAs != nil {
		config.ClientCAs = x509.NewCertPool()
		config.ClientCAs.AddCert(publicCA.certificate)
	}
	d.door.Configure(config)
	clientTLS := &tls.Config{ServerName: hostOf(p, f), Certificates: []tls.Certificate{publicCA.issue(d.t)}}
	d.client = &http.Client{Transport: &http.Transport{TLSClientConfig: clientTLS}}
	return d
}

// get sends a request with forged certificate headers. It returns the headers with which
// that reached the origin, or nil if it did not.
func (d *doorTrial) get(host, target string) http.Header {
	request, err := http.NewRequest(http.MethodGet, d.door.URL()+target, nil)
	check(d.t, err)
	request.Host = host
	for _, name := range certificateHeaders {
		request.Header.Set(name, "forged")
	}
	response, err := d.client.Do(request)
	check(d.t, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	check(d.t, err)

	d.mu.Lock()
	defer d.mu.Unlock()
	arrived := d.arrived
	d.arrived = nil
	return arrived
}

// certificateHeaders are those that the LTCA reads.
var certificateHeaders = []string{wire.HeaderCertPresent, wire.HeaderCertVerified, wire.HeaderCertLeaf}

// compareRoute compares the door with the plan for one path. The API describes it, unless that is nil.
func (d *doorTrial) compareRoute(host, path string, described *openapi3.PathItem) {
	var backend *backendService
	if id := d.frontend.urlMap.route(host, path); id != "" {
		backend = find[backendService](d.plan, id)
	}
	served := backend != nil && d.armorAllows(backend, path)
	arrived := d.get(host, path)
	if (arrived != nil) != served {
		d.t.Errorf("%s%s: the plan forwards it: %t, and the door: %t", host, path, served, arrived != nil)
		return
	}
	if !served {
		return
	}
	d.compareHeaders(backend, arrived)
	cached := d.get(host, path) == nil
	if cached != backend.CDN {
		d.t.Errorf("%s%s: the plan caches it: %t, and the door: %t", host, path, backend.CDN, cached)
		return
	}
	if cached {
		d.compareCacheKey(backend, host, path, described)
	}
}

var pathRule = regexp.MustCompile(`^request\.path\.matches\('(.*)'\)$`)

// armorAllows applies Cloud Armor's rule for paths, and checks its rule for sizes.
func (d *doorTrial) armorAllows(backend *backendService, path string) bool {
	allowed := false
	for _, rule := range find[securityPolicy](d.plan, backend.SecurityPolicy).Rule {
		expression := rule.Match[0].Expr[0].Expression
		if m := pathRule.FindStringSubmatch(expression); m != nil {
			allowed = allowed || rule.Action == "allow" && regexp.MustCompile(m[1]).MatchString(path)
		} else if expression != "" && !strings.HasSuffix(expression, fmt.Sprint("> ", wire.MaxRequestBytes)) {
			d.t.Fatalf("Cloud Armor has the rule %q, which is not the functions' limit on size", expression)
		}
	}
	return allowed
}

func (d *doorTrial) compareHeaders(backend *backendService, arrived http.Header) {
	variables := map[string]string{}
	for _, header := range backend.Headers {
		name, variable, _ := strings.Cut(header, ":")
		variables[name] = strings.Trim(variable, "{}")
	}
	if !maps.Equal(variables, frontdoor.Headers) {
		d.t.Fatalf("%s sets %v, and the door %v", backend.Name, variables, frontdoor.Headers)
	}
	for _, name := range certificateHeaders {
		if slices.Contains(arrived.Values(name), "forged") {
			d.t.Fatalf("a caller's own %s passes the door of %s", name, backend.Name)
		}
	}
}

func (d *doorTrial) compareCacheKey(backend *backendService, host, path string, described *openapi3.PathItem) {
	if described == nil || described.Get == nil {
		d.t.Fatalf("%s is cached, and the API has no GET for it", path)
	}
	key := backend.CDNPolicy[0].Key[0]
	inKey := func(name string) bool {
		return key.Query && (len(key.Parameters) == 0 || slices.Contains(key.Parameters, name))
	}
	for _, parameter := range described.Get.Parameters {
		if parameter.Value.In == "query" && !inKey(parameter.Value.Name) {
			d.t.Errorf("the reply to %s depends on %q, which is not in the CDN's key", path, parameter.Value.Name)
		}
	}
	for _, name := range append([]string{"other"}, key.Parameters...) {
		missed := d.get(host, path+"?"+name+"=1") != nil
		if missed != inKey(name) {
			d.t.Errorf("%q is in the plan's key: %t, and in the door's: %t", name, inKey(name), missed)
		}
	}
	missed := d.get("other."+host, path) != nil
	if missed != key.Host {
		d.t.Errorf("the host is in the plan's key: %t, and in the door's: %t", key.Host, missed)
	}
}
