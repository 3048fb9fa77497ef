package onboard_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// unit calls a vehicle's handler, and holds each reply to the OpenAPI description.
type unit struct {
	t       *testing.T
	api     *openapi3.T
	handler http.Handler
}

func (u unit) call(method, target string, body []byte, status int, says string) []byte {
	u.t.Helper()
	request, recorder := httptest.NewRequest(method, target, bytes.NewReader(body)), httptest.NewRecorder()
	u.handler.ServeHTTP(recorder, request)
	reply := recorder.Body.Bytes()
	if recorder.Code != status || !bytes.Contains(reply, []byte(says)) {
		u.t.Errorf("%s %s gives %d, %q; want %d and %q", method, target, recorder.Code, reply, status, says)
	}
	if item := u.api.Paths.Find(request.URL.Path); item != nil && item.GetOperation(method) != nil {
		in := &openapi3filter.RequestValidationInput{Request: request, Route: &routers.Route{Spec: u.api, PathItem: item, Operation: item.GetOperation(method)}}
		out := &openapi3filter.ResponseValidationInput{RequestValidationInput: in, Status: status, Header: recorder.Header(), Body: io.NopCloser(bytes.NewReader(reply))}
		if err := openapi3filter.ValidateResponse(u.t.Context(), out); err != nil {
			u.t.Errorf("the reply of %s: %v", target, err)
		}
	}
	return reply
}

func TestTheSocketIsAsDescribed(t *testing.T) {
	api := must(openapi3.NewLoader().LoadFromFile(filepath.Join(testtool.ModuleRoot(t), "docs", "openapi.yaml")))
	described := map[string]onboard.Route{}
	for path, item := range api.Paths.Map() {
		for method, operation := range item.Operations() {
			if route := (onboard.Route{Method: method}); slices.Contains(operation.Tags, "vehicle") && path != onboard.PathLists {
				for _, p := range operation.Parameters {
					route.Parameters = append(route.Parameters, p.Value.Name)
				}
				described[path] = route
			}
		}
	}
	if !maps.EqualFunc(described, onboard.Routes, func(a, b onboard.Route) bool { return a.Method == b.Method && slices.Equal(a.Parameters, b.Parameters) }) {
		t.Errorf("the description has %v", described)
	}

	w, ctx := stacktest.Start(t, stack.Options{Embedded: true, Policy: func(_ string, p *wire.Policy) { p.Profiles[0].Strict = true }}), t.Context()
	dirs := map[string]string{}
	open := func(id string) (*vehicle.Vehicle, unit) {
		car, dir := w.Car(t, "a", id)
		dirs[id] = dir
		return car, unit{t, api, onboard.Handler(must(vehicle.Follow(dir, w.Client)))}
	}
	const get, post = http.MethodGet, http.MethodPost
	sender, from := open("sender")
	receiver, to := open("receiver")
	from.call(post, "/v1/sign", nil, 503, `"off_air"`)
	from.call(get, "/v1/status", nil, 200, `"on_air":false`)
	must(sender.Refill(ctx, vehicle.Refill{}))
	must(receiver.Refill(ctx, vehicle.Refill{}))
	time.Sleep(30 * time.Millisecond) // A change within the file system's tick shows that much later.
	from.call(get, "/v1/status", nil, 200, `"on_air":true`)

	first, second := from.call(post, "/v1/sign?psid=36", []byte("one"), 200, "one"), from.call(post, "/v1/sign?psid=0x24", []byte("two"), 200, "two")
	to.call(post, "/v1/verify", second, 200, `"code":"unknown_digest"`)
	to.call(post, "/v1/report", second, 404, `"unknown_digest"`)
	to.call(post, "/v1/verify", first, 200, `"ssp":"010000"`)
	to.call(post, "/v1/verify", second, 200, `"by_digest":true`)
	to.call(post, "/v1/verify", second, 200, `"code":"replayed"`)
	to.call(post, "/v1/verify", from.call(post, "/v1/sign?psid=37&location=-33.86,151.21", nil, 200, ""), 200, `"location":{"latitude":-33.86,"longitude":151.21}`)
	to.call(post, "/v1/verify", must(sender.Current()).Certificate.Raw, 200, "certificate")
	to.call(post, "/v1/verify", nil, 200, `"code":"malformed"`)

	for _, c := range []struct {
		method, target string
		size, status   int
		says           string
	}{
		{post, "/v1/sign?psid=37", 0, 403, "location=LAT,LON"}, {post, "/v1/sign?psid=99", 0, 403, "PSID 99"}, {post, "/v1/sign?psid=can", 0, 400, "psid is a number"},
		{post, "/v1/sign?location=91,0", 0, 400, "latitude"}, {post, "/v1/sign?signer=self", 0, 400, "certificate, digest or auto"}, {post, "/v1/sign?pisd=36", 0, 400, "pisd"},
		{post, "/v1/sign?psid=36&psid=37", 0, 400, "repeated"}, {post, "/v1/sign?%zz", 0, 400, "query"}, {post, "/v1/sign", vehicle.MaxPayloadBytes + 1, 413, "too_large"},
		{post, "/v1/verify", wire.MaxMessageBytes + 1, 413, "too_large"}, {get, "/v1/sign", 0, 405, "takes POST"}, {get, "/", 0, 404, "/v1/status"},
	} {
		from.call(c.method, c.target, make([]byte, c.size), c.status, c.says)
	}

	// The receiver adds the certificate, so the report can be resolved and revoked.
	to.call(post, "/v1/report?note=two+places", second, 200, `{"valid":true}`)
	s := w.Site(t, "a")
	report := must(operator.Reports(ctx, s, time.Time{}))[0]
	must(operator.Revoke(ctx, s, report.GetMessage(), report.GetNote()))
	third := from.call(post, "/v1/sign?signer=digest", nil, 200, "")
	must(0, errors.Join(receiver.Update(ctx), sender.Update(ctx)))
	time.Sleep(30 * time.Millisecond)
	to.call(post, "/v1/verify", third, 200, `"code":"revoked"`)
	from.call(post, "/v1/sign", nil, 503, `"until":`)

	lists := func(dir string) unit {
		return unit{t, api, onboard.Lists(must(vehicle.Follow(dir, w.Client)), func() (*vehicle.Vehicle, error) { return vehicle.Open(dir, w.Client) })}
	}
	late, _ := open("late")
	pieces, taker := lists(dirs["receiver"]).call(get, onboard.PathLists, nil, 200, ""), lists(dirs["late"])
	taker.call(post, onboard.PathLists, pieces, 503, "busy")
	must(0, late.Close())
	taker.call(post, onboard.PathLists, nil, 200, `{"kept":0,"skipped":0,"stale":"no CRL of a/pca is known"}`)
	taker.call(post, onboard.PathLists, pieces[:20], 400, "cut short")
	taker.call(post, onboard.PathLists, pieces, 200, `"skipped":0}`)
	taker.call(post, "/v1/sign", nil, 404, "a roadside unit serves")
	taker.call(http.MethodPut, onboard.PathLists, nil, 405, "GET or POST")
	if _, err := must(vehicle.Follow(dirs["late"], w.Client)).Verify(first); !errors.Is(err, problem.Revoked) {
		t.Errorf("under the pieces that were handed over, the sender gives %v", err)
	}
}

func TestOnlyItsOwnerOpensTheSocketAndNothingElseIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	listener := must(onboard.Listen("@car"))
	if mode := must(os.Stat("@car")).Mode(); mode.Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the socket's mode is %v", mode)
	}
	must(0, os.WriteFile("file", nil, 0o600))
	for path, says := range map[string]string{"@car": "another process", "file": "no socket", "": "1 to 103", strings.Repeat("x", 104): "1 to 103"} {
		if _, err := onboard.Listen(path); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("listening on %q gives %v", path, err)
		}
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(false) // As after SIGKILL.
	must(0, listener.Close())
	must(0, must(onboard.Listen("@car")).Close())
	if left := must(os.ReadDir(".")); len(left) != 1 {
		t.Errorf("the folder holds %v", left)
	}
}
