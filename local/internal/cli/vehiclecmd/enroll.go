package vehiclecmd

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/enrolment"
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
			if _, err := enrolment.NormalID(id); err != nil {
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
			car, err := vehicle.Create(args[0], app.Client())
			if err != nil {
				return err
			}
			defer car.Close()
			if err := s.Enrol(cmd.Context(), car, id, unit, voucher); err != nil {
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
