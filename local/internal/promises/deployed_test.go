package promises_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// The one program takes no argument: FUNCTION_TARGET and PORT make it each role.
func TestTheImagesProgramServesARefillAndDrains(t *testing.T) {
	t.Parallel()
	w := startProcesses(t, stack.Options{Links: true})
	car, _ := w.Car(t, "a", "car")
	if n := must(car.Refill(t.Context(), vehicle.Refill{Count: 2600})); n < 2600 {
		t.Errorf("got %d pseudonyms", n)
	}

	// SIGTERM comes while a request waits for Redis, and the reply still arrives.
	other, pca := enrol(t, w, "other"), w.Authorities["a/pca"]
	o := other.orderIn("a", "pca", derived, 1, 2)
	request, process := o.batchRequest(must(other.ticket(o)).GetTicket()), pca.Replicas()[0].Process
	var stopping sync.WaitGroup
	var stopped atomic.Bool
	stop := sync.OnceFunc(func() {
		stopping.Go(func() { process.Stop(time.Minute); stopped.Store(true) })
		time.Sleep(300 * time.Millisecond)
	})
	pca.RedisLink.SetFault(func(string) emulator.Fault { stop(); return emulator.None })
	other.client.Patience = transport.NoRetry
	_, err := other.batch(o, request)
	if stopping.Wait(); err != nil || process.Err() != nil || !stopped.Load() {
		t.Errorf("the request gave %v, and the process %v", err, process.Err())
	}
}

func TestRedisIsReachedOverTLSWithAUTH(t *testing.T) {
	t.Parallel()
	program, dir := testtool.Program(t, "redis-server"), t.TempDir()
	w := stacktest.Start(t, stack.Options{Domains: 3, Embedded: true})
	certificate := must(w.Ceremonies["a"].ServerCertificate(t.Context(), "127.0.0.1", 0))
	for name, block := range map[string]*pem.Block{
		"certificate": {Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}, "key": {Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey))},
	} {
		must(0, os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(block), 0o600))
	}
	address := must(child.FreeAddr())
	_, port, _ := net.SplitHostPort(address)
	defer must(child.Start(child.Spec{Path: program, Dir: dir, Args: []string{
		"--bind", "127.0.0.1", "--port", "0", "--tls-port", port, "--tls-cert-file", "certificate", "--tls-key-file", "key",
		"--tls-auth-clients", "no", "--requirepass", "sesame", "--save", "",
	}})).Kill()
	right, wrong := string(must(os.ReadFile(w.Domains[0].Root))), string(must(os.ReadFile(w.Domains[2].Root)))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(right))
	judge := redis.NewClient(&redis.Options{Addr: address, Password: "sesame", TLSConfig: &tls.Config{RootCAs: roots}})
	defer judge.Close()
	eventually(t, "Redis answers", func() bool { return judge.Ping(t.Context()).Err() == nil })

	for _, c := range []struct {
		password, ca string
		status       int
	}{{"other", right, http.StatusServiceUnavailable}, {"sesame", wrong, http.StatusServiceUnavailable}, {"sesame", wrong + "\n" + right, http.StatusNoContent}} {
		env := must(w.Authorities["a/ra"].Env())
		maps.Copy(env, map[string]string{"VPKI_REDIS_ADDRESS": address, "VPKI_REDIS_PASSWORD": c.password, "VPKI_REDIS_CA": c.ca, "VPKI_REDIS_DOWN": "stop"})
		i, recorder := must(instance.StartOn(t.Context(), w.Authorities["a/ra"].Engine, env, w.Now, io.Discard)), httptest.NewRecorder()
		i.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, wire.PathResume, nil))
		must(0, i.Close(t.Context()))
		if counted := must(judge.DBSize(t.Context()).Result()); recorder.Code != c.status || (counted == 1) != (c.status == http.StatusNoContent) {
			t.Errorf("with the password %q, got status %d and %d keys", c.password, recorder.Code, counted)
		}
	}
}

// eventually waits for what another process does in its own time.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happens that %s", what)
		}
	}
}
