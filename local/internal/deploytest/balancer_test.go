//go:build deploy && linux

package deploytest

import (
	"crypto/x509"
	"path"
	"slices"
	"strings"

	"github.com/vpkiaas/vpki/local/internal/frontdoor"
)

// frontend is a forwarding rule, with all that the plan puts behind it.
type frontend struct {
	rule    *forwardingRule
	address string
	// proxy is nil for a frontend without TLS.
	proxy  *httpsProxy
	urlMap *urlMap
	// backends are those to which the map can lead, and service is the one behind them all.
	backends []*backendService
	service  string
}

func frontends(p *plan) []*frontend {
	var found []*frontend
	for _, rule := range all[forwardingRule](p) {
		f := &frontend{rule: rule, address: find[globalAddress](p, rule.Address).Address}
		if rule.Port == 443 {
			f.proxy = find[httpsProxy](p, rule.Target)
			f.urlMap = find[urlMap](p, f.proxy.URLMap)
		} else {
			f.urlMap = find[urlMap](p, find[httpProxy](p, rule.Target).URLMap)
		}
		for _, id := range f.urlMap.backends() {
			backend := find[backendService](p, id)
			service := find[endpointGroup](p, backend.Backend[0].Group).Run[0].Service
			if f.service != "" && f.service != service {
				p.t.Fatalf("%s leads to two services, which a front door cannot", f.urlMap.Name)
			}
			f.service = service
			f.backends = append(f.backends, backend)
		}
		found = append(found, f)
	}
	return found
}

// backends returns the IDs of the backend services that a map names.
func (m *urlMap) backends() []string {
	ids := []string{m.Default}
	for _, matcher := range m.Matchers {
		ids = append(ids, matcher.Default)
		for _, rule := range matcher.Rules {
			ids = append(ids, rule.Service)
		}
	}
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return id == "" })
}

// route returns the ID of the backend service that gets a request, or "" if it is redirected.
// As at Google's balancer, a port is part of the host.
func (m *urlMap) route(host, path string) string {
	for _, rule := range m.HostRules {
		if slices.Contains(rule.Hosts, host) {
			i := slices.IndexFunc(m.Matchers, func(matcher pathMatcher) bool { return matcher.Name == rule.Matcher })
			return m.Matchers[i].route(path)
		}
	}
	return m.Default
}

func (m pathMatcher) route(path string) string {
	for _, rule := range m.Rules {
		for _, pattern := range rule.Paths {
			prefix, isPrefix := strings.CutSuffix(pattern, "*")
			if pattern == path || isPrefix && strings.HasPrefix(path, prefix) {
				return rule.Service
			}
		}
	}
	return m.Default
}

// listen opens a front door of the frontend's kind.
func (f *frontend) listen(address string, port int) (*frontdoor.Door, error) {
	if f.proxy == nil {
		return frontdoor.ListenPlain(address, port)
	}
	return frontdoor.Listen(address, port)
}

// config returns what the plan says of a frontend's door, without its backends.
func (f *frontend) config(p *plan) frontdoor.Config {
	config := frontdoor.Config{Cache: slices.ContainsFunc(f.backends, func(b *backendService) bool { return b.CDN })}
	if f.proxy == nil {
		return config
	}
	certificates := find[certificateMap](p, path.Base(f.proxy.CertificateMap))
	for _, entry := range all[certificateMapEntry](p) {
		if entry.Map == certificates.Name {
			config.Certificate = publicCA.issue(p.t, find[managedCertificate](p, entry.Certificates[0]).Managed[0].Domains...)
		}
	}
	if f.proxy.TLSPolicy != "" {
		policy := find[tlsPolicy](p, f.proxy.TLSPolicy)
		config.ClientCAs = x509.NewCertPool()
		for _, anchor := range find[trustConfig](p, path.Base(policy.Mutual[0].TrustConfig)).Stores[0].Anchors {
			config.ClientCAs.AppendCertsFromPEM([]byte(anchor.PEM))
		}
	}
	return config
}

// configureDoors puts a door at each frontend's address and port, before the present replicas.
func (p *project) configureDoors() {
	for _, f := range frontends(p.applied) {
		if p.doors[f.rule.Name] == nil {
			door, err := f.listen(f.address, f.rule.Port)
			check(p.t, err)
			p.t.Cleanup(door.Close)
			p.doors[f.rule.Name] = door
		}
		config := f.config(p.applied)
		if s := p.services[f.service]; s != nil {
			for _, r := range s.replicas {
				config.Backends = append(config.Backends, r.address)
			}
		}
		p.doors[f.rule.Name].Configure(config)
	}
}
