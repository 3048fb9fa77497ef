// Package oemcmd holds `vpki oem`, the commands of a vehicle's maker.
package oemcmd

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/wire"
)

type oem struct {
	*cli.App
	domain string
}

// Command returns `vpki oem`.
func Command(app *cli.App) *cobra.Command {
	o := &oem{App: app}
	cmd := &cobra.Command{Use: "oem", Short: "Act as a vehicle's maker", Example: "  vpki oem import fleet.csv"}
	cmd.PersistentFlags().StringVar(&o.domain, "domain", "", "the vehicles' home domain, by default the first")
	cmd.AddCommand(o.vouchCommand(), o.registerCommand(), o.importCommand(), o.listCommand())
	return cmd
}

// open returns the domain, and the OEM's key at hand.
func (o *oem) open(cmd *cobra.Command) (*site.Site, wire.Signer, error) {
	return o.openAs(cmd, wire.Role_ROLE_OEM)
}

func (o *oem) openAs(cmd *cobra.Command, role wire.Role) (*site.Site, wire.Signer, error) {
	s, err := o.Site(cmd.Context(), o.domain)
	if err != nil {
		return nil, wire.Signer{}, err
	}
	signer, err := s.Signer(role)
	return s, signer, err
}

func (o *oem) vouchCommand() *cobra.Command {
	var id string
	var unit uint32
	cmd := &cobra.Command{
		Use: "vouch PUBLIC-KEY FILE", Short: "Write a voucher for a vehicle's key, given in hex or base64, or as its file", Args: cobra.ExactArgs(2),
		Example: "  vpki oem vouch $(vpki vehicle key car) car.voucher --id WVW123",
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := vehicleKey(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			_, signer, err := o.open(cmd)
			if err != nil {
				return err
			}
			voucher, err := enrolment.VouchFor(signer, id, key, unit)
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
			return o.Print(cmd, map[string]string{"voucher": args[1]}, "Wrote %s.", args[1])
		},
	}
	cli.BindIdentity(cmd, &id, &unit)
	return cmd
}

// vehicleKey reads a public key from a file, or else from the argument itself.
func vehicleKey(ctx context.Context, argument string) (key ieee1609dot2.Key, err error) {
	if _, missing := os.Stat(argument); missing != nil && argument != input.Stdin {
		if key, err = keyfile.ParseText(argument); err != nil {
			return key, fmt.Errorf("there is no such file, and as a public key it %w", err)
		}
		return key, nil
	}
	content, err := input.Read(ctx, argument, input.Key)
	if err != nil {
		return key, err
	}
	if key, err = keyfile.ParsePublic(content); err != nil {
		return key, fmt.Errorf("the public key in %s %w", argument, err)
	}
	return key, nil
}
