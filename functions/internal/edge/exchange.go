package edge

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"mime"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// maxBuffered bounds the bodies and large replies that an instance holds.
	// Decoding and signing copy each about twice, which 256 MiB has room for.
	maxBuffered = 40 << 20
	// Small bodies have some more room, so that stalled large ones cannot keep
	// out the ordinary requests.
	smallBody, smallReserve = 16 << 10, 8 << 20
	// largeReply is more than any batch; only CRLs and long lists reach it.
	largeReply = 1 << 20
)

// exchange is one request and its reply.
type exchange struct {
	edge    *Edge
	writer  http.ResponseWriter
	request *http.Request
	now     time.Time
	maxAge  time.Duration
	// tagged is the reply, if it gets an entity tag.
	tagged *wire.Signed
	// raw is the reply on a route of another protocol.
	raw RawReply
	// signed is the request, once it has been decoded.
	signed *wire.Signed

	entered  bool
	buffered int64
}

// setDeadlines does what the framework's bare server does not. A writer without
// deadlines, as in a test, has no sender to wait for.
func (x *exchange) setDeadlines(began time.Time) {
	control := http.NewResponseController(x.writer)
	if x.request.ContentLength != 0 {
		_ = control.SetReadDeadline(began.Add(x.edge.config.Timeout / 2))
	}
	_ = control.SetWriteDeadline(began.Add(2 * x.edge.config.Timeout))
}

// enter takes a place among the requests in flight. It comes after the body is
// read, so that slow senders cannot fill those places.
func (x *exchange) enter() error {
	x.entered = true
	if x.edge.inFlight.Add(1) > int64(x.edge.config.MaxInFlight) {
		return problem.Overloaded.Withf("this instance is serving %d requests", x.edge.config.MaxInFlight)
	}
	return nil
}

func (x *exchange) buffer(n int) error {
	x.buffered += int64(n)
	room := int64(maxBuffered)
	if x.buffered <= smallBody {
		room += smallReserve
	}
	if total := x.edge.buffered.Add(int64(n)); total > room && total > x.buffered {
		return problem.Overloaded.Withf("this instance has no memory to spare")
	}
	return nil
}

func (x *exchange) reserve(reply proto.Message) error {
	if size := proto.Size(reply); size > largeReply {
		return x.buffer(size)
	}
	return nil
}

func (x *exchange) leave() {
	if x.entered {
		x.edge.inFlight.Add(-1)
	}
	x.edge.buffered.Add(-x.buffered)
}

// readBody grows its buffer as bytes arrive, so a declared length costs nothing.
func (x *exchange) readBody() ([]byte, error) {
	limit := wire.MaxBytes(x.request.URL.Path)
	tooLarge := func() error { return problem.TooLarge.Withf("this request has at most %d bytes", limit) }
	if x.request.ContentLength > int64(limit) {
		return nil, tooLarge()
	}
	most := limit + 1
	if x.request.ContentLength >= 0 {
		most = int(x.request.ContentLength) + 1
	}
	var body []byte
	for len(body) < most {
		if len(body) == cap(body) {
			size := min(max(smallBody, 4*len(body)), most)
			if err := x.buffer(size - len(body)); err != nil {
				return nil, err
			}
			body = append(make([]byte, 0, size), body...)
		}
		n, err := x.request.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case err == nil || len(body) > limit:
		case errors.Is(err, io.EOF):
			// The server now watches the connection, and a read deadline would
			// cancel the request.
			_ = http.NewResponseController(x.writer).SetReadDeadline(time.Time{})
			return body, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, problem.TooSlow.Withf("the body did not arrive within %v", x.edge.config.Timeout/2)
		default:
			return nil, problem.Truncated.Withf("the body ended after %d bytes", len(body))
		}
	}
	return nil, tooLarge()
}

func (x *exchange) mediaType() string {
	media, _, _ := mime.ParseMediaType(x.request.Header.Get("Content-Type"))
	return media
}

func (x *exchange) decode(body []byte) (*wire.Signed, error) {
	signed := new(wire.Signed)
	switch x.mediaType() {
	case wire.Protobuf:
		if wire.Truncated(body) {
			return nil, problem.Truncated.Withf("the body ends in the middle of a field, after %d bytes", len(body))
		}
		if err := wire.Decode(body, signed); err != nil {
			return nil, err
		}
	case wire.JSON:
		if err := (protojson.UnmarshalOptions{RecursionLimit: wire.MaxDepth}).Unmarshal(body, signed); err != nil {
			return nil, problem.Malformed.Withf("the body is not a signed envelope in JSON: %.200q", err.Error())
		}
	default:
		return nil, problem.UnsupportedMedia.Withf("set Content-Type to %s or %s", wire.Protobuf, wire.JSON)
	}
	if len(signed.GetNonce()) != wire.NonceBytes || len(signed.GetSignature()) != len(p256.Signature{}) {
		return nil, problem.Malformed.Withf("a request has a nonce of %d bytes and a signature of %d", wire.NonceBytes, len(p256.Signature{}))
	}
	return signed, nil
}

// send writes a handler's reply.
func (x *exchange) send(reply proto.Message) error {
	if x.raw.Body != nil {
		x.write(http.StatusOK, x.raw.Media, x.raw.Body)
		return nil
	}
	if reply == nil {
		x.writer.WriteHeader(http.StatusNoContent)
		return nil
	}
	media, encode := wire.JSON, protojson.Marshal
	if x.wantsProtobuf() {
		media, encode = wire.Protobuf, wire.Encode
	}
	if x.tagged != nil {
		tag := x.tagged.EntityTag(media)
		if x.sendUnchanged(tag) {
			return nil
		}
		x.writer.Header().Set("ETag", tag)
	}
	body, err := encode(reply)
	if err != nil {
		return err
	}
	x.write(http.StatusOK, media, body)
	return nil
}

// wantsProtobuf picks the reply's format: the one that Accept names, or else the request's.
// A reply that a cache may keep follows Accept alone, since no other header is in its key.
func (x *exchange) wantsProtobuf() bool {
	accept := x.request.Header.Get("Accept")
	if strings.Contains(accept, wire.Protobuf) {
		return true
	}
	if strings.Contains(accept, wire.JSON) || x.maxAge > 0 {
		return false
	}
	return x.mediaType() == wire.Protobuf
}

// sendUnchanged answers without a body if the caller holds the document with this entity
// tag, and reports whether it did. A cache stores the 204, and never the 304.
func (x *exchange) sendUnchanged(tag string) bool {
	// The query is compared as it came. A cache would leave an escaped name out of its
	// key, and then give this 204 to callers that hold nothing.
	parameters := strings.Split(x.request.URL.RawQuery, "&")
	if slices.Contains(parameters, wire.AfterQuery(tag)) {
		x.setCaching()
		x.writer.WriteHeader(http.StatusNoContent)
		return true
	}
	if strings.Contains(x.request.Header.Get("If-None-Match"), tag) {
		x.writer.Header().Set("ETag", tag)
		x.setCaching()
		x.writer.WriteHeader(http.StatusNotModified)
		return true
	}
	return false
}

// refuse renders an error. One that is no refusal goes to the log alone, which
// gets the route and the cause and nothing about the caller.
func (x *exchange) refuse(route string, err error) *problem.Error {
	refusal, ok := errors.AsType[*problem.Error](err)
	if !ok {
		refusal = problem.Unavailable.Withf("the authority could not finish; send the same request again")
		if x.request.Context().Err() == nil {
			x.edge.config.Log.Error("request failed", "route", route, "error", err.Error())
		}
	}
	if x.signed != nil && !refusal.Code.Temporary() {
		// Unsigned, it still tells the caller why; it only cannot be acted on.
		if proven, err := x.edge.config.Signer(x.now).SignRefusal(refusal, x.signed, x.now.Unix()); err == nil {
			refusal = proven
		}
	}
	if refusal.RetryAfter > 0 {
		x.writer.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(refusal.RetryAfter.Seconds()))))
	}
	if !x.entered && x.request.ContentLength != 0 && refusal.Code != problem.PuzzleRequired {
		// Otherwise the server would wait for the rest of the body first.
		x.writer.Header().Set("Connection", "close")
	}
	x.maxAge = 0
	body, _ := json.Marshal(refusal) // It has only strings and numbers.
	x.write(refusal.Status, problem.MediaType, body)
	return refusal
}

func (x *exchange) write(status int, media string, body []byte) {
	header := x.writer.Header()
	header.Set("Content-Type", media)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("X-Content-Type-Options", "nosniff")
	x.setCaching()
	x.writer.WriteHeader(status)
	_, _ = x.writer.Write(body) // A caller that is gone will retry.
}

func (x *exchange) setCaching() {
	header := x.writer.Header()
	header.Set("Cache-Control", "no-store")
	if x.maxAge > 0 {
		header.Set("Cache-Control", fmt.Sprintf("public, max-age=%.0f", x.maxAge.Seconds()))
		header.Set("Vary", "Accept")
	}
}
