// Package vehiclecmd holds the commands of a vehicle.
package vehiclecmd

import (
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// Command returns `vpki vehicle`.
func Command(app *cli.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "vehicle",
		Short:   "Act as a vehicle whose keys and state are in the folder CAR",
		Example: "  vpki vehicle enroll car --id WVW123\n  vpki vehicle refill car --for 8h",
	}
	cmd.AddCommand(keyCommand(app), enrollCommand(app), refillCommand(app), signCommand(app), reportCommand(app), runCommand(app), exportCommand(app),
		&cobra.Command{
			Use: "status CAR", Short: "Show what a vehicle holds, and whether it is on the air", Example: "  vpki vehicle status car", Args: cobra.ExactArgs(1),
			RunE: with(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error { return printStatus(app, cmd, car, 0) }),
		},
		&cobra.Command{
			Use: "renew CAR", Short: "Replace the LTC and its key now", Example: "  vpki vehicle renew car", Args: cobra.ExactArgs(1),
			RunE: online(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
				if err := car.Renew(cmd.Context()); err != nil {
					return err
				}
				return printStatus(app, cmd, car, 0)
			}),
		})
	return cmd
}

type action func(*cobra.Command, *vehicle.Vehicle) error

// with runs an action on the vehicle of the first argument.
func with(app *cli.App, do action) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		car, err := vehicle.Open(args[0], app.Client())
		// `vpki vehicle run` holds the folder for a moment at a time.
		for tries := 0; errors.Is(err, vehicle.ErrLocked) && tries < 40; tries++ {
			time.Sleep(50 * time.Millisecond)
			car, err = vehicle.Open(args[0], app.Client())
		}
		if err != nil {
			return err
		}
		defer car.Close()
		return do(cmd, car)
	}
}

// online is with for an action that needs the vehicle's domain to be running.
func online(app *cli.App, do action) func(*cobra.Command, []string) error {
	return with(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
		if err := checkNotOrphaned(app, cmd, car); err != nil {
			return err
		}
		return do(cmd, car)
	})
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
	client := app.Client()
	client.Patience = time.Second
	if _, err := client.Domain(cmd.Context(), home.LTCA().URL, home.Root()); err == nil {
		return nil
	}
	if m, err := site.ReadManifest(app.Dir); err == nil {
		if d, err := m.Domain(home.Name); err == nil && d.URLs["ltca"] == home.LTCA().URL {
			return nil // Its own stack, in trouble: the real request will say how.
		}
	}
	return errors.New("this vehicle belongs to an earlier local domain, which has stopped; each `vpki up` is a new domain, so enrol a new folder")
}

type status struct {
	ID         string    `json:"vehicle_id"`
	Domain     string    `json:"domain"`
	LTCEnd     time.Time `json:"ltc_end"`
	Issued     int       `json:"issued,omitempty"`
	Pseudonyms int       `json:"pseudonyms"`
	TicketsEnd time.Time `json:"tickets_end,omitzero"`
	Pending    bool      `json:"pending"`
	OnAir      bool      `json:"on_air"`
	OnAirUntil time.Time `json:"on_air_until,omitzero"`
	OffAir     *offAir   `json:"off_air,omitempty"`
	Barred     string    `json:"barred,omitempty"`
	Warning    string    `json:"warning,omitempty"`
}

type offAir struct {
	Reason string       `json:"reason"`
	Code   problem.Code `json:"code,omitempty"`
	Until  time.Time    `json:"until,omitzero"`
}

func offAirOf(o *vehicle.OffAir) *offAir {
	if o == nil {
		return nil
	}
	return &offAir{o.Reason, problem.CodeOf(o), o.Until}
}

// sentence returns the error's text with a capital.
func sentence(o *vehicle.OffAir) string {
	text := o.Error()
	return strings.ToUpper(text[:1]) + text[1:]
}

func printStatus(app *cli.App, cmd *cobra.Command, car *vehicle.Vehicle, issued int) error {
	held, err := car.Status()
	if err != nil {
		return err
	}
	if held.LTC == nil {
		return vehicle.ErrNotEnrolled
	}
	ltc, err := x509.ParseCertificate(held.LTC)
	if err != nil {
		return err
	}
	s := status{
		ID: held.ID, Domain: car.Trust().Home.Name, LTCEnd: ltc.NotAfter, Issued: issued, Pseudonyms: len(held.Pseudonyms), TicketsEnd: held.TicketsEnd,
		Pending: held.Pending, OnAir: held.OffAir == nil, OnAirUntil: held.OnAirUntil, OffAir: offAirOf(held.OffAir), Barred: string(held.Barred), Warning: held.Warning,
	}
	text := fmt.Sprintf("%q is enrolled in domain %s until %s.\n", s.ID, s.Domain, s.LTCEnd.Format(time.DateOnly))
	if issued > 0 {
		text = fmt.Sprintf("Got %d pseudonyms. ", issued)
	}
	text += fmt.Sprintf("It holds %d unexpired pseudonyms", s.Pseudonyms)
	if !s.TicketsEnd.IsZero() {
		text += "; its tickets end at " + s.TicketsEnd.Format(time.RFC3339)
	}
	if s.Pending {
		text += "; a refill is pending"
	}
	switch {
	case !s.OnAir:
		text += ".\n" + sentence(held.OffAir)
	case s.Barred != "":
		text += fmt.Sprintf(".\nIt is on the air until %s, and its LTCA gives it no more tickets (%s)", s.OnAirUntil.Format(time.RFC3339), s.Barred)
	default:
		text += ".\nIt is on the air until " + s.OnAirUntil.Format(time.RFC3339)
	}
	if s.Warning != "" {
		text += ", but " + s.Warning
	}
	return app.Print(cmd, s, "%s.", text)
}

func keyCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "key CAR", Short: "Print the public key for the OEM to vouch for, making the folder if need be",
		Example: "  vpki vehicle key car", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			car, err := vehicle.Create(args[0], app.Client())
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
