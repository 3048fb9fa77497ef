// Command example shows the vehicle client in another program. It needs a
// directory URL, a root certificate and the OEM's voucher:
//
//	vpki oem vouch $(vpki vehicle key car) car.voucher --id WVW123
//	go run ./local/example car WVW123 car.voucher URL root.pem
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

func main() {
	if len(os.Args) != 6 {
		log.Fatal("usage: example FOLDER ID VOUCHER URL ROOT")
	}
	if err := drive(context.Background(), os.Args[1], os.Args[2], os.Args[3], os.Args[4], os.Args[5]); err != nil {
		log.Fatal(err)
	}
}

func drive(ctx context.Context, folder, id, voucherFile, url, rootFile string) error {
	rootPEM, rootErr := os.ReadFile(rootFile)
	encoded, voucherErr := os.ReadFile(voucherFile)
	if err := errors.Join(rootErr, voucherErr); err != nil {
		return err
	}
	voucher := new(wire.Signed)
	root, err := trust.ParseRoot(rootPEM)
	if err := errors.Join(err, wire.Decode(encoded, voucher)); err != nil {
		return err
	}

	car, err := vehicle.Create(folder, transport.Client{})
	if err != nil {
		return err
	}
	defer car.Close()
	if err := car.Enrol(ctx, vehicle.Enrolment{URL: url, Root: root, ID: id, Voucher: voucher}); err != nil {
		return err
	}
	if _, err := car.Refill(ctx, vehicle.Refill{For: time.Hour}); err != nil {
		return err
	}
	message, err := car.Sign([]byte("ice ahead"), 0)
	if err != nil {
		return err
	}
	result, err := car.Verify(message)
	if err != nil {
		return err
	}
	fmt.Printf("%q verifies under pseudonym %x\n", result.Payload, result.Pseudonym.Serial)
	return nil
}
