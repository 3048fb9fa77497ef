package oemcmd

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/fleet"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/enrolment"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/wire"
)

// importer registers vehicles, as many at a time as a request takes.
type importer struct {
	Registered int `json:"registered"`
	Known      int `json:"already_registered"`
	Refused    int `json:"refused"`

	site     *site.Site
	signer   wire.Signer
	refusals faults
}

func (o *oem) register(cmd *cobra.Command, vehicles []fleet.Vehicle) (err error) {
	im := new(importer)
	if im.site, im.signer, err = o.open(cmd); err != nil {
		return err
	}
	if vehicles, err = im.withKeysOfTheirOwn(cmd, vehicles); err != nil {
		return err
	}
	bar := o.Progress(len(vehicles), "registering")
	defer bar.Close()
	for some := range slices.Chunk(vehicles, wire.MaxVouchers) {
		if err := im.send(cmd.Context(), some); err != nil {
			return fmt.Errorf("after %d vehicles; run the import again to go on: %w", im.Registered+im.Known, err)
		}
		bar.Add(len(some))
	}
	bar.Close()
	return errors.Join(o.Print(cmd, im, "Registered %d vehicles; %d were registered before, and %d were refused.", im.Registered, im.Known, im.Refused), im.refusals.err())
}

func (im *importer) refuse(v fleet.Vehicle, err error) {
	im.Refused++
	im.refusals.add(&fleet.RowError{Row: v.Row, Err: err})
}

// withKeysOfTheirOwn refuses each vehicle whose key the OEM has registered for another.
func (im *importer) withKeysOfTheirOwn(cmd *cobra.Command, vehicles []fleet.Vehicle) ([]fleet.Vehicle, error) {
	holders, all, err := im.site.Holders(cmd.Context(), im.signer)
	if !all && err == nil {
		cmd.PrintErrf("The keys were compared with those of only %d registered vehicles.\n", site.MostHolders)
	}
	return slices.DeleteFunc(vehicles, func(v fleet.Vehicle) bool {
		err := holders.Check(v.ID, v.Key.Bytes())
		if err != nil {
			im.refuse(v, err)
		}
		return err != nil
	}), err
}

func (im *importer) send(ctx context.Context, vehicles []fleet.Vehicle) (err error) {
	request := &wire.RegisterRequest{Vouchers: make([]*wire.Signed, len(vehicles))}
	for i, v := range vehicles {
		if request.Vouchers[i], err = enrolment.VouchFor(im.signer, v.ID, v.Key, 1); err != nil {
			return err
		}
	}
	reply, err := transport.Call(ctx, im.site.Client, im.site.Domain.LTCA(), wire.RouteRegister, im.signer, request)
	if err != nil {
		return err
	}
	if len(reply.GetResults()) != len(vehicles) {
		return fmt.Errorf("the LTCA answered for %d of %d vehicles", len(reply.GetResults()), len(vehicles))
	}
	for i, result := range reply.GetResults() {
		switch {
		case result.GetCode() != "":
			im.refuse(vehicles[i], fmt.Errorf("%q", result.GetDetail()))
		case result.GetCreated():
			im.Registered++
		default:
			im.Known++
		}
	}
	return nil
}

func (o *oem) registerCommand() *cobra.Command {
	return &cobra.Command{
		Use: "register VOUCHER", Short: "Hand in a voucher for a station, which cannot do that itself", Args: cobra.ExactArgs(1),
		Example: "  vpki oem vouch canonical.pub station.voucher --id WVW123\n  vpki oem register station.voucher",
		RunE: func(cmd *cobra.Command, args []string) error {
			content, err := input.Read(cmd.Context(), args[0], input.Key)
			if err != nil {
				return err
			}
			signed, voucher := new(wire.Signed), new(wire.Voucher)
			if wire.Decode(content, signed) != nil || signed.Unpack(voucher) != nil {
				return problem.Malformed.Withf("%q is no voucher of `vpki oem vouch`", args[0])
			}
			s, signer, err := o.open(cmd)
			if err != nil {
				return err
			}
			if err := s.Register(cmd.Context(), signer, signed); err != nil {
				return err
			}
			return o.Print(cmd, map[string]string{"vehicle_id": voucher.GetVehicleId()}, "%q is registered in domain %s.", voucher.GetVehicleId(), s.Domain.Name)
		},
	}
}
