package vehiclecmd

import (
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// identity is the flags that say which vehicle is meant.
type identity struct {
	id, domain string
	unit       uint32
}

func (i *identity) bind(cmd *cobra.Command) {
	cmd.Flags().StringVar(&i.id, "id", "", "the vehicle's ID, such as its VIN")
	cmd.Flags().StringVar(&i.domain, "domain", "", "the home domain, by default the first")
	cmd.Flags().Uint32Var(&i.unit, "unit", 1, "the number of the on-board unit; a higher one replaces the unit")
	cobra.CheckErr(cmd.MarkFlagRequired("id"))
}

func enrollCommand(app *cli.App) *cobra.Command {
	var who identity
	var voucherFile string
	cmd := &cobra.Command{
		Use: "enroll CAR", Short: "Get a long-term certificate", Args: cobra.ExactArgs(1),
		Example: "  vpki vehicle enroll car --id WVW123\n  vpki vehicle enroll car --id WVW123 --voucher car.voucher --url https://ltca.example --root root.pem",
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := enrolment.NormalID(who.id); err != nil {
				return err
			}
			var voucher *wire.Signed
			if voucherFile != "" {
				content, err := cli.Read(cmd, voucherFile)
				if err != nil {
					return err
				}
				voucher = new(wire.Signed)
				if err := wire.Decode(content, voucher); err != nil {
					return fmt.Errorf("%s: %w", voucherFile, err)
				}
			}
			s, err := app.Site(cmd.Context(), who.domain)
			if err != nil {
				return err
			}
			car, err := vehicle.Create(args[0], app.Client())
			if err != nil {
				return err
			}
			defer car.Close()
			if err := s.Enrol(cmd.Context(), car, who.id, who.unit, voucher); err != nil {
				return err
			}
			return printStatus(app, cmd, car, 0)
		},
	}
	who.bind(cmd)
	cmd.Flags().StringVar(&voucherFile, "voucher", "", "the OEM's voucher; without one, the OEM key at hand vouches")
	return cmd
}

// OEM returns `vpki oem`.
func OEM(app *cli.App) *cobra.Command {
	var who identity
	const example = "  vpki oem vouch $(vpki vehicle key car) car.voucher --id WVW123"
	vouch := &cobra.Command{
		Use: "vouch PUBLIC-KEY FILE", Short: "Write a voucher for a vehicle's key, given in hex", Example: example, Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			raw, err := hex.DecodeString(args[0])
			if err != nil {
				return fmt.Errorf("the public key is not hex: %w", err)
			}
			key, err := p256.ParsePublicKey(raw)
			if err != nil {
				return err
			}
			s, err := app.Site(cmd.Context(), who.domain)
			if err != nil {
				return err
			}
			oem, err := s.Signer(wire.Role_ROLE_OEM)
			if err != nil {
				return err
			}
			voucher, err := enrolment.Vouch(oem, who.id, key, who.unit)
			if err != nil {
				return err
			}
			content, err := wire.Encode(voucher)
			if err != nil {
				return err
			}
			if err := atomicfile.Create(args[1], content); err != nil {
				return err
			}
			return app.Print(cmd, map[string]string{"voucher": args[1]}, "Wrote %s.", args[1])
		},
	}
	who.bind(vouch)
	cmd := &cobra.Command{Use: "oem", Short: "Act as a vehicle's maker", Example: example}
	cmd.AddCommand(vouch)
	return cmd
}
