// Package vehiclecmd holds the commands of a vehicle.
package vehiclecmd

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// Command returns `vpki vehicle`.
func Command(app *cli.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "vehicle",
		Short:   "Act as a vehicle whose keys and state are in the folder CAR",
		Example: "  vpki vehicle enroll car --id WVW123\n  vpki vehicle refill car --for 8h",
	}
	cmd.AddCommand(keyCommand(app), enrollCommand(app), refillCommand(app), signCommand(app), verifyCommand(app), reportCommand(app), runCommand(app), exportCommand(app),
		&cobra.Command{
			Use: "status CAR", Short: "Show what a vehicle holds, and whether it is on the air", Example: "  vpki vehicle status car", Args: cobra.ExactArgs(1),
			RunE: beside(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error { return printStatus(app, cmd, car, 0) }),
		},
		updateCommand(app), shareCommand(app),
		&cobra.Command{
			Use: "renew CAR", Short: "Replace the LTC and its key now", Example: "  vpki vehicle renew car", Args: cobra.ExactArgs(1),
			RunE: with(app, online(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
				if err := car.Renew(cmd.Context()); err != nil {
					return err
				}
				return printStatus(app, cmd, car, 0)
			})),
		})
	return cmd
}

type action func(*cobra.Command, *vehicle.Vehicle) error

// with runs an action on the vehicle of the first argument.
func with(app *cli.App, do action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		car, err := open(app, args[0])
		if err != nil {
			return err
		}
		defer car.Close()
		return do(cmd, car)
	}
}

// open waits a little for `vpki vehicle run`, which holds the folder for a moment at a time.
func open(app *cli.App, dir string) (*vehicle.Vehicle, error) {
	car, err := vehicle.Open(dir, app.Client())
	for tries := 0; errors.Is(err, vehicle.ErrLocked) && tries < 40; tries++ {
		time.Sleep(50 * time.Millisecond)
		car, err = vehicle.Open(dir, app.Client())
	}
	return car, err
}

// notOurs reports that a folder can be followed but not held: it is in use, or read-only.
func notOurs(err error) bool {
	return errors.Is(err, vehicle.ErrLocked) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
}

// beside is with for an action that changes nothing, and so waits for nobody.
func beside(app *cli.App, do action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		car, err := vehicle.Follow(args[0], app.Client())
		if err != nil {
			return err
		}
		return do(cmd, car)
	}
}

// online wraps an action that needs the vehicle's domain to be running.
func online(app *cli.App, do action) action {
	return func(cmd *cobra.Command, car *vehicle.Vehicle) error {
		if err := checkNotOrphaned(app, cmd, car); err != nil {
			return err
		}
		return do(cmd, car)
	}
}

// checkNotOrphaned tells a vehicle of a stack that has stopped, at once.
func checkNotOrphaned(app *cli.App, cmd *cobra.Command, car *vehicle.Vehicle) error {
	if car.Trust() == nil {
		return vehicle.ErrNotEnrolled
	}
	home := car.Trust().Home
	if !site.IsLocal(home.LTCA().URL) {
		return nil
	}
	if m, err := site.ReadManifest(app.Dir); err == nil {
		if d, err := m.Domain(home.Name); err == nil && d.URLs["ltca"] == home.LTCA().URL {
			return nil // If its own stack is in trouble, the real request will say how.
		}
	}
	client := app.Client()
	client.Patience = time.Second
	if _, err := client.DirectoryUnless(cmd.Context(), home.LTCA().URL, home.RootCertificates(), home.Signed); err == nil {
		return nil
	}
	return errors.New("this vehicle belongs to an earlier local domain, which has stopped. If that was kept, start it with `vpki up --keep`; any other `vpki up` is a new domain, so enrol a new folder")
}

func printStatus(app *cli.App, cmd *cobra.Command, car *vehicle.Vehicle, issued int) error {
	s, err := onboard.StatusOf(car)
	if s.Issued = issued; err != nil {
		return err
	}
	return app.Print(cmd, s, "%s", s)
}

func keyCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "key CAR", Short: "Print the public key for the OEM to vouch for, making the folder if need be",
		Example: "  vpki vehicle key car", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			car, err := vehicle.Create(args[0], app.Client())
			if _, missing := os.Stat(args[0]); notOurs(err) && missing == nil {
				car, err = vehicle.Follow(args[0], app.Client())
			}
			if err != nil {
				return err
			}
			defer car.Close()
			key, err := car.PublicKey()
			if err != nil {
				return err
			}
			return app.Print(cmd, map[string]string{"public_key": hex.EncodeToString(key[:])}, "%x", key)
		},
	}
}
