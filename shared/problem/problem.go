// Package problem is the one error type of the protocol: a stable code, a
// detail that is safe to show, and a delay where a retry can help. On the wire
// it is an RFC 9457 problem document.
package problem

import (
	"errors"
	"fmt"
	"time"
)

// MediaType is the content type of an encoded Error.
const MediaType = "application/problem+json"

// Error is a refusal. errors.Is matches it against its Code.
type Error struct {
	Type   string `json:"type"`
	Status int    `json:"status"`
	Code   Code   `json:"code"`
	Detail string `json:"detail"`
	// ServerTime, in Unix seconds, comes with ClockSkew.
	ServerTime int64 `json:"server_time,omitempty"`
	// TakenUntil comes with Overlap: the end of the ticket that is in the way.
	TakenUntil int64 `json:"taken_until,omitempty"`
	// Puzzle is the challenge that comes with PuzzleRequired.
	Puzzle string `json:"puzzle,omitempty"`
	// RetryAfter travels as the Retry-After header.
	RetryAfter time.Duration `json:"-"`

	// Signed is the authority's signed Refusal, in base64. Final refusals of a
	// request that could be read have one.
	Signed string `json:"signed,omitempty"`
	// Received is set if the refusal came over the network.
	Received bool `json:"-"`
	// SignedBy names the authority once that statement has been checked. It covers
	// Code, ServerTime and TakenUntil. Without it, they are anyone's claim.
	SignedBy string `json:"-"`
}

// Withf returns an error of this code. Text from a caller goes in with %q.
func (c Code) Withf(format string, args ...any) *Error {
	e := &Error{Type: "urn:vpki:problem:" + string(c), Status: c.Status(), Code: c, Detail: fmt.Sprintf(format, args...)}
	if c.Temporary() {
		e.RetryAfter = time.Second
	}
	return e
}

func (e *Error) Error() string { return fmt.Sprintf("%s (%s)", e.Detail, string(e.Code)) }

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }

// CodeOf returns the code of err, or "" when it is not a refusal.
func CodeOf(err error) Code {
	code, _ := errors.AsType[Code](err)
	return code
}

// Final reports whether err is a refusal that repeating the request at once
// cannot change.
func Final(err error) bool {
	code := CodeOf(err)
	return code != "" && !code.Temporary()
}

// SignedBy reports whether err is a refusal that this authority has signed.
func SignedBy(err error, authority string) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.SignedBy == authority
}

// Hearsay reports whether err is a refusal that came over the network unsigned.
// Whatever it says, it is a reason for no more than trying again later.
func Hearsay(err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Received && refusal.SignedBy == ""
}
