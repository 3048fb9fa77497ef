package vehiclecmd

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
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
	ages      map[uint32]time.Duration
	chains    filecmd.Chains

	car    *vehicle.Vehicle
	failed chan error
}

func (s *socket) bind(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.path, "socket", "", "also sign, verify and report over HTTP on this Unix socket")
	cmd.Flags().DurationVar(&s.tolerance, "tolerance", verify.DefaultTolerance, "how far the clock may be outside a neighbour's slot, up to 10s")
	s.ages = map[uint32]time.Duration{}
	cmd.Flags().Func("age", "how old a message may be, as `PSID=DURATION`, in place of 2s for a CAM and 10m for others (repeatable)", s.setAge)
	s.chains.Bind(cmd)
}

func (s *socket) setAge(text string) error {
	number, duration, _ := strings.Cut(text, "=")
	psid, err := onboard.ParsePSID(number)
	if err != nil {
		return err
	}
	if s.ages[psid], err = time.ParseDuration(duration); err != nil || s.ages[psid] <= 0 {
		return errors.New("give a PSID and a duration above zero, such as 36=5s")
	}
	return nil
}

func (s *socket) limit(psid uint32) verify.Limit {
	return verify.Limit{Age: cmp.Or(s.ages[psid], verify.DefaultLimit(psid).Age)}
}

func (s *socket) serve(app *cli.App, cmd *cobra.Command, dir string) (stop func(), err error) {
	if f := cmd.Flags(); !f.Changed("socket") {
		if slices.ContainsFunc([]string{"tolerance", "age", "trust", "certificate"}, f.Changed) {
			return nil, errors.New("--tolerance, --age, --trust and --certificate are for the receiver behind --socket")
		}
		return func() {}, nil
	}
	if s.tolerance <= 0 || s.tolerance > crl.Lag {
		return nil, fmt.Errorf("--tolerance is more than 0s and at most %v", crl.Lag)
	}
	o, err := s.chains.Options(cmd)
	if o.Tolerance, o.Limit = s.tolerance, s.limit; err != nil {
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

// barred reports whether the LTCA has barred the vehicle.
func (s *socket) barred() bool {
	if s.car.Reload() != nil {
		return false
	}
	held, _ := s.car.Status() // A vehicle that follows erases nothing, so this cannot fail.
	return held.Barred != ""
}
