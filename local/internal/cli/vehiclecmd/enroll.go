package vehiclecmd

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func enrollCommand(app *cli.App) *cobra.Command {
	var id, domain, voucherFile, fingerprint string
	var unit uint32
	cmd := &cobra.Command{
		Use: "enroll CAR", Short: "Get a long-term certificate", Args: cobra.ExactArgs(1),
		Example: "  vpki vehicle enroll car --id WVW123\n  vpki vehicle enroll car --id WVW123 --voucher car.voucher --url https://ltca.example --root root.pem\n" +
			"  vpki vehicle enroll car --id WVW123 --voucher car.voucher --url https://pki.example:8443 --fingerprint 9f86d081…",
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := enrolment.NormalID(id)
			if err != nil {
				return err
			}
			var voucher *wire.Signed
			if voucherFile != "" {
				content, err := filecmd.Read(cmd, voucherFile)
				if err != nil {
					return err
				}
				voucher = new(wire.Signed)
				if err := wire.Decode(content, voucher); err != nil {
					return fmt.Errorf("%s: %w", voucherFile, err)
				}
			}
			open := app.Site
			if cmd.Flags().Changed("fingerprint") {
				open = func(ctx context.Context, domain string) (*site.Site, error) {
					return app.SiteBy(ctx, fingerprint, domain)
				}
			}
			s, err := open(cmd.Context(), domain)
			if err != nil {
				return err
			}
			_, isNew := os.Stat(args[0])
			car, err := vehicle.Create(args[0], app.Client())
			if err != nil {
				return err
			}
			defer car.Close()
			if isNew == nil && voucher == nil {
				err = enrolKnown(cmd.Context(), s, car, id, unit)
			} else if err = s.Enrol(cmd.Context(), car, id, unit, voucher); isNew != nil && errors.Is(err, problem.AlreadyEnrolled) {
				err = fmt.Errorf("%s is a new folder with a new key, so is its name right? %w", args[0], err)
			}
			if err != nil {
				return err
			}
			return printStatus(app, cmd, car, 0)
		},
	}
	cli.BindIdentity(cmd, &id, &unit)
	cmd.Flags().StringVar(&domain, "domain", "", "the home domain, by default the first")
	cmd.Flags().StringVar(&fingerprint, "fingerprint", "", "the SHA-256 of the root certificate at --url, in place of --root")
	cmd.Flags().StringVar(&voucherFile, "voucher", "", "the OEM's voucher; not needed after vpki oem import, or with the OEM's key at hand")
	return cmd
}

// enrolKnown is for a key that the OEM may have been given. If it has registered that, its own
// key stays shut; if under another ID, this one is a slip.
func enrolKnown(ctx context.Context, s *site.Site, car *vehicle.Vehicle, id string, unit uint32) error {
	err := car.Enrol(ctx, vehicle.Enrolment{URL: s.Domain.LTCA().URL, Root: s.Domain.Root(), ID: id})
	oem, noOEM := s.Signer(wire.Role_ROLE_OEM)
	if !errors.Is(err, problem.UnknownVehicle) || noOEM != nil {
		return err
	}
	holders, _, err := s.Holders(ctx, oem)
	if err != nil {
		return fmt.Errorf("%q is not registered with this key, so check the ID. To register it as a new vehicle: %w", id, err)
	}
	key, err := car.PublicKey()
	if err := errors.Join(err, holders.Check(id, key[:])); err != nil {
		return err
	}
	return s.Enrol(ctx, car, id, unit, nil)
}
