package vehiclecmd

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/verify"
)

// socket is the part of `vehicle run` that serves other programs. Its vehicle
// only follows the folder, so nothing that the keeper waits for holds it up.
type socket struct {
	path      string
	tolerance time.Duration
	chains    filecmd.Chains

	car    *vehicle.Vehicle
	failed chan error
}

func (s *socket) bind(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.path, "socket", "", "also sign, verify and report over HTTP on this Unix socket")
	cmd.Flags().DurationVar(&s.tolerance, "tolerance", verify.DefaultTolerance, "how far the clock may be outside a neighbour's slot, up to 10s")
	s.chains.Bind(cmd)
}

func (s *socket) serve(app *cli.App, cmd *cobra.Command, dir string) (stop func(), err error) {
	if f := cmd.Flags(); !f.Changed("socket") {
		if f.Changed("tolerance") || f.Changed("trust") || f.Changed("certificate") {
			return nil, errors.New("--tolerance, --trust and --certificate are for the receiver behind --socket")
		}
		return func() {}, nil
	}
	if s.tolerance <= 0 || s.tolerance > crl.Lag {
		return nil, fmt.Errorf("--tolerance is more than 0s and at most %v", crl.Lag)
	}
	o, err := s.chains.Options(cmd)
	if o.Tolerance = s.tolerance; err != nil {
		return nil, err
	}
	if s.car, err = follow(app, dir, o); err != nil {
		return nil, err
	}
	listener, err := onboard.Listen(s.path)
	if err != nil {
		return nil, err
	}
	server := &http.Server{Handler: onboard.Handler(s.car), ReadHeaderTimeout: 10 * time.Second, MaxHeaderBytes: 16 << 10}
	s.failed = make(chan error, 1)
	go func() { s.failed <- fmt.Errorf("serving the socket: %w", server.Serve(listener)) }()
	fmt.Fprintf(cmd.ErrOrStderr(), "Serving on %q.\n", s.path)
	return func() { _, _ = listener.Close(), server.Close() }, nil
}

// barred reports whether there is a socket, and the LTCA has barred its vehicle.
func (s *socket) barred() bool {
	if s.car == nil || s.car.Reload() != nil {
		return false
	}
	held, _ := s.car.Status() // A vehicle that follows erases nothing, so this cannot fail.
	return held.Barred != ""
}
