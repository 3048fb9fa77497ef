// Package onboard serves a vehicle to the other programs of its on-board unit:
// HTTP on a Unix socket, so that any language can sign and verify.
package onboard

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/local/internal/verdict"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Route is one path of the socket.
type Route struct {
	Method     string
	Parameters []string
	serve      func(car *vehicle.Vehicle, r *request) error
}

// Routes are by path.
var Routes = map[string]Route{
	"/v1/sign":   {http.MethodPost, []string{"psid", "location", "signer"}, sign},
	"/v1/verify": {http.MethodPost, nil, receive},
	"/v1/report": {http.MethodPost, []string{"note"}, report},
	"/v1/status": {http.MethodGet, nil, status},
}

type request struct {
	*http.Request
	writer http.ResponseWriter
	query  url.Values
	body   []byte
}

// Handler serves a vehicle that follows its folder.
func Handler(car *vehicle.Vehicle) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, from *http.Request) {
		r := &request{Request: from, writer: w}
		route, err := r.read()
		if err == nil {
			// A folder that cannot be read now is no reason to go off the air. Status says so.
			if unread := car.Reload(); r.Method == http.MethodGet {
				err = unread
			}
		}
		if err == nil {
			err = route.serve(car, r)
		}
		if err != nil {
			r.refuse(err)
		}
	})
}

func (r *request) read() (route Route, err error) {
	route, known := Routes[r.URL.Path]
	if !known {
		return route, problem.NotFound.Withf("the socket serves /v1/sign, /v1/verify, /v1/report, /v1/status and %s", PathLists)
	}
	if r.Method != route.Method {
		r.writer.Header().Set("Allow", route.Method)
		return route, problem.WrongMethod.Withf("%s takes %s", r.URL.Path, route.Method)
	}
	if r.query, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		return route, problem.Malformed.Withf("the query: %.200q", err)
	}
	for name, values := range r.query {
		if !slices.Contains(route.Parameters, name) || len(values) > 1 {
			return route, problem.Malformed.Withf("the parameter %.64q is repeated, or is not among %q", name, route.Parameters)
		}
	}
	r.body, err = io.ReadAll(http.MaxBytesReader(r.writer, r.Body, wire.MaxMessageBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return route, problem.TooLarge.Withf("a body has at most %d bytes", wire.MaxMessageBytes)
	} else if err != nil {
		return route, problem.Truncated.Withf("the body ended after %d bytes", len(r.body))
	}
	return route, nil
}

// ParseNaming reads how a message is to name its signer.
func ParseNaming(text string) (vehicle.Naming, error) {
	i := slices.Index([]string{vehicle.AsNeeded: "auto", vehicle.ByCertificate: "certificate", vehicle.ByDigest: "digest"}, text)
	if i < 0 {
		return 0, fmt.Errorf("the signer is certificate, digest or auto, not %.64q", text)
	}
	return vehicle.Naming(i), nil
}

func sendingOf(query url.Values) (s vehicle.Sending, err error) {
	if query.Has("psid") {
		if s.PSID, err = ieee1609dot2.ParsePSID(query.Get("psid")); err != nil {
			return s, err
		}
	}
	if query.Has("location") {
		location, err := ieee1609dot2.ParsePoint(query.Get("location"))
		if s.Location = &location; err != nil {
			return s, fmt.Errorf("location: %w", err)
		}
	}
	if query.Has("signer") {
		s.Signer, err = ParseNaming(query.Get("signer"))
	}
	return s, err
}

func sign(car *vehicle.Vehicle, r *request) error {
	s, err := sendingOf(r.query)
	if err != nil {
		return problem.Malformed.Withf("%v", err)
	}
	message, err := car.Send(r.body, s)
	if errors.Is(err, vehicle.ErrNeedsLocation) {
		return problem.NotPermitted.Withf("%s: add location=LAT,LON", vehicle.ErrNeedsLocation.Detail)
	}
	if err == nil {
		r.write(http.StatusOK, "application/octet-stream", message)
	}
	return err
}

// receive answers 200 for a message that is refused too: the question was good.
func receive(car *vehicle.Vehicle, r *request) error {
	result, err := car.Receive(r.body)
	if problem.CodeOf(err) == problem.Malformed {
		if _, what := capture.Signed(r.body); what != nil {
			err = what
		}
	}
	return answer(r, http.StatusOK, wire.JSON, verdict.Of(result, err))
}

// Reported is the RA's verdict on the issuance of a reported message's pseudonym.
type Reported struct {
	Valid bool `json:"valid"`
}

func report(car *vehicle.Vehicle, r *request) error {
	v, err := car.Report(r.Context(), r.body, r.query.Get("note"))
	if err != nil {
		return err
	}
	return answer(r, http.StatusOK, wire.JSON, Reported{v.GetValid()})
}

func status(car *vehicle.Vehicle, r *request) error {
	s, err := StatusOf(car)
	if err != nil {
		return err
	}
	return answer(r, http.StatusOK, wire.JSON, s)
}

// refusal is a problem document that can say how long a vehicle is off the air.
type refusal struct {
	*problem.Error
	Until time.Time `json:"until,omitzero"`
}

func (r *request) refuse(err error) {
	document := refusal{Error: problem.Unavailable.Withf("%v", err)}
	if off, ok := errors.AsType[*vehicle.OffAir](err); ok {
		document = refusal{problem.OffAir.Withf("%v", err), off.Until}
	} else if errors.Is(err, vehicle.ErrNoPseudonym) {
		document.Error = problem.OffAir.Withf("%v", err)
	} else if known, ok := errors.AsType[*problem.Error](err); ok {
		document.Error = known.Code.Withf("%s", known.Detail)
	}
	_ = answer(r, document.Status, problem.MediaType, document) // It has only strings, numbers and a time.
}

func answer[Document verdict.Verdict | Reported | Status | Taken | refusal](r *request, status int, media string, document Document) error {
	body, err := json.Marshal(document)
	if err == nil {
		r.write(status, media, append(body, '\n'))
	}
	return err
}

func (r *request) write(status int, media string, body []byte) {
	header := r.writer.Header()
	header.Set("Content-Type", media)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	r.writer.WriteHeader(status)
	_, _ = r.writer.Write(body) // A caller that is gone needs no answer.
}
