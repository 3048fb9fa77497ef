// Package endpoint points a Google Cloud client at Google or at an emulator.
package endpoint

import (
	"fmt"
	"net/netip"

	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// Check refuses an emulator's address that is not on loopback: traffic to it
// has neither TLS nor credentials.
func Check(address string) error {
	if a, err := netip.ParseAddrPort(address); err != nil || !a.Addr().IsLoopback() {
		return fmt.Errorf("%q is not a loopback address and port, such as 127.0.0.1:9010", address)
	}
	return nil
}

// Options returns a client's options. With no address the client uses Google's
// endpoint and default credentials; with one it never looks for either.
func Options(address string) ([]option.ClientOption, error) {
	options := []option.ClientOption{option.WithTelemetryDisabled()}
	if address == "" {
		return options, nil
	}
	return append(options,
		option.WithEndpoint("passthrough:///"+address),
		option.WithoutAuthentication(),
		option.WithGRPCConnectionPool(1),
		option.WithGRPCDialOption(grpc.WithTransportCredentials(insecure.NewCredentials())),
	), Check(address)
}
