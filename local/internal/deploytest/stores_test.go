//go:build deploy && linux

package deploytest

import (
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner/admin"
)

// spanner is Google's emulator, behind a link that can fail.
type spanner struct {
	t         testing.TB
	link      *emulator.Link
	instances map[string]admin.Instance
	// ddl has the statements that each database has been given.
	ddl map[string][]string
}

func startSpanner(t testing.TB) *spanner {
	path, found := emulator.FindSpanner()
	if !found {
		t.Fatal("Spanner's emulator is not installed")
	}
	server, err := emulator.StartSpanner(t.Context(), path)
	check(t, err)
	t.Cleanup(server.Close)
	link, err := emulator.NewLink(server.Endpoint)
	check(t, err)
	t.Cleanup(link.Close)
	return &spanner{t: t, link: link, instances: map[string]admin.Instance{}, ddl: map[string][]string{}}
}

// apply makes a plan's instances and databases, and appends to those that exist.
func (s *spanner) apply(next *plan) {
	ctx := s.t.Context()
	for _, i := range all[spannerInstance](next) {
		if _, exists := s.instances[i.Name]; !exists {
			s.instances[i.Name] = admin.Instance{Address: s.link.Addr(), Name: "projects/" + i.Project + "/instances/" + i.Name}
			check(s.t, s.instances[i.Name].Create(ctx))
		}
	}
	for _, db := range all[spannerDatabase](next) {
		instance := s.instances[db.Instance]
		given, exists := s.ddl[db.Name]
		switch {
		case !exists:
			_, err := instance.CreateDatabase(ctx, db.Name, db.DDL)
			check(s.t, err)
		case len(db.DDL) < len(given) || !slices.Equal(db.DDL[:len(given)], given):
			s.t.Fatalf("a statement of %s has changed, so Terraform would make the database anew", db.Path)
		case len(db.DDL) > len(given):
			check(s.t, instance.Migrate(ctx, db.Name, db.DDL[len(given):]))
		}
		s.ddl[db.Name] = db.DDL
	}
}

// startRedis runs a real Redis as a plan describes it, and returns what Memorystore would compute.
func startRedis(t testing.TB, r *redisInstance) string {
	if !r.Auth || r.Encryption != "SERVER_AUTHENTICATION" {
		t.Fatalf("%s lacks AUTH or TLS", r.Path)
	}
	// Memorystore lists two CAs while it changes them, and a client must trust both.
	outgoing, err := newCA("outgoing")
	check(t, err)
	current, err := newCA("current")
	check(t, err)
	certificate := current.issue(t, "127.0.0.1")
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	check(t, err)
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "certificate"), inPEM("CERTIFICATE", certificate.Certificate[0]))
	writeFile(t, filepath.Join(dir, "key"), inPEM("PRIVATE KEY", key))

	address, port := freeAddress(t)
	password := rand.Text()
	args := []string{
		"--bind", "127.0.0.1", "--port", "0", "--save", "", "--requirepass", password,
		"--tls-port", port, "--tls-cert-file", "certificate", "--tls-key-file", "key", "--tls-auth-clients", "no",
		"--maxmemory", fmt.Sprintf("%.0fgb", r.MemoryGB),
	}
	for name, value := range r.Configs {
		args = append(args, "--"+name, value)
	}
	startServer(t, address, child.Spec{Path: program(t, "redis-server"), Args: args, Dir: dir})
	return fmt.Sprintf(`{ host = "127.0.0.1", port = %s, auth_string = %q, server_ca_certs = [{ cert = %q }, { cert = %q }] }`,
		port, password, inPEM("CERTIFICATE", outgoing.certificate.Raw), inPEM("CERTIFICATE", current.certificate.Raw))
}

func freeAddress(t testing.TB) (address, port string) {
	address, err := child.FreeAddr()
	check(t, err)
	_, port, err = net.SplitHostPort(address)
	check(t, err)
	return address, port
}

// startServer runs a program until the test ends, and waits until it listens at an address.
func startServer(t testing.TB, address string, spec child.Spec) {
	process, err := child.Start(spec)
	check(t, err)
	t.Cleanup(process.Kill)
	eventually(t, spec.Path+" listens", func() bool {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		return conn.Close() == nil
	})
}
