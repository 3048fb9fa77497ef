// Package emulator runs local stand-ins for Memorystore, Spanner and Cloud KMS,
// for the real clients to talk to, and makes calls to them fail. They listen on
// loopback only, write nothing to disk, and any number can run side by side.
package emulator

import (
	"context"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Fault is a way for a call to go wrong.
type Fault int

// The faults that can be injected.
const (
	// None lets the call through.
	None Fault = iota
	// Lost fails the call without applying it.
	Lost
	// Applied applies the call and then reports that it failed.
	Applied
	// Hang neither applies nor answers the call, until the caller gives up.
	Hang
	// Repeated aborts a transaction at its commit and runs it again, or sends the
	// writes of an Apply twice. It does nothing to other calls.
	Repeated
)

// errInjected has a code that neither Google client retries, so one fault is
// one error in the code under test.
var errInjected = status.Error(codes.Unknown, "injected fault")

type faults struct {
	choose atomic.Pointer[func(method string) Fault]
}

func (f *faults) set(choose func(method string) Fault) { f.choose.Store(&choose) }

func (f *faults) pick(method string) Fault {
	if choose := f.choose.Load(); choose != nil && *choose != nil {
		return (*choose)(method)
	}
	return None
}

// spoil runs a call, or not, as the fault demands.
func (f Fault) spoil(ctx context.Context, call func() error) error {
	switch f {
	case Lost:
		return errInjected
	case Applied:
		_ = call() // The caller is never to learn the outcome.
		return errInjected
	case Hang:
		<-ctx.Done()
		return status.FromContextError(ctx.Err()).Err()
	default:
		return call()
	}
}
