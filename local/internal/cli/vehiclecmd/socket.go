package vehiclecmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/verify"
)

// socket is the part of `vehicle run` that serves other programs and passing vehicles.
// Its vehicle only follows the folder, so nothing that the keeper waits for holds it up.
type socket struct {
	path, roadside string
	tolerance      time.Duration
	ages           map[uint32]time.Duration
	chains         filecmd.Chains

	car    *vehicle.Vehicle
	failed chan error
	open   []io.Closer
}

func (s *socket) bind(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.path, "socket", "", "also sign, verify and report over HTTP on this Unix socket")
	cmd.Flags().StringVar(&s.roadside, "roadside", "", "also hand CRLs to and from passing vehicles, over HTTP at this `HOST:PORT`")
	cmd.Flags().DurationVar(&s.tolerance, "tolerance", verify.DefaultTolerance, "how far the clock may be outside a neighbour's slot, up to 10s")
	s.ages = map[uint32]time.Duration{}
	cmd.Flags().Func("age", "how old a message may be, as `PSID=DURATION`, in place of 2s for a CAM and 10m for others (repeatable)", s.setAge)
	s.chains.Bind(cmd)
}

func (s *socket) setAge(text string) error {
	number, duration, _ := strings.Cut(text, "=")
	psid, err := ieee1609dot2.ParsePSID(number)
	if err != nil {
		return err
	}
	if s.ages[psid], err = cli.ParseDuration(duration); err != nil || s.ages[psid] <= 0 {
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
		if !f.Changed("roadside") {
			return func() {}, nil
		}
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
	lists, routes := onboard.Lists(s.car, func() (*vehicle.Vehicle, error) { return open(app, dir) }), http.NewServeMux()
	routes.Handle("/", onboard.Handler(s.car))
	routes.Handle(onboard.PathLists, lists)
	s.failed = make(chan error, 2)
	if cmd.Flags().Changed("roadside") {
		listener, err := net.Listen("tcp", cmp.Or(s.roadside, "none"))
		if err != nil {
			return nil, fmt.Errorf("--roadside takes HOST:PORT, such as 0.0.0.0:8300: %w", err)
		}
		s.start(netutil.LimitListener(listener, maxPassing), lists)
		fmt.Fprintf(cmd.ErrOrStderr(), "Handing CRLs over at http://%s.\n", listener.Addr())
	}
	if cmd.Flags().Changed("socket") {
		listener, err := onboard.Listen(s.path)
		if err != nil {
			s.stop()
			return nil, err
		}
		s.start(listener, routes)
		fmt.Fprintf(cmd.ErrOrStderr(), "Serving on %q.\n", s.path)
	}
	return s.stop, nil
}

// maxPassing bounds the connections of a roadside unit. More wait to be accepted.
const maxPassing = 64

func (s *socket) start(listener net.Listener, handler http.Handler) {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, MaxHeaderBytes: 16 << 10}
	// A vehicle that has driven on must not keep its place.
	server.SetKeepAlivesEnabled(listener.Addr().Network() == "unix")
	s.open = append(s.open, listener, server)
	go func() { s.failed <- fmt.Errorf("serving %s: %w", listener.Addr(), server.Serve(listener)) }()
}

func (s *socket) stop() {
	for _, c := range s.open {
		_ = c.Close()
	}
}

// barred reports whether the LTCA has barred the vehicle.
func (s *socket) barred() bool {
	if s.car.Reload() != nil {
		return false
	}
	held, _ := s.car.Status() // A vehicle that follows erases nothing, so this cannot fail.
	return held.Barred != ""
}
