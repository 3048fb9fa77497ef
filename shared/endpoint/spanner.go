package endpoint

import (
	"context"
	"fmt"
	"os"
	"sync"

	"cloud.google.com/go/spanner"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
)

// flowWindow is how many bytes Spanner may send ahead of their reader.
const flowWindow = 1 << 20

var emulatorHost sync.Mutex

// Spanner connects to a database, at Google or at an emulator's address.
func Spanner(ctx context.Context, database, address string) (*spanner.Client, error) {
	options, err := Options(address)
	if err != nil {
		return nil, err
	}
	// With windows that may grow, gRPC measures the link by a ping after each reply,
	// which costs a write and a wake-up.
	options = append(options,
		option.WithGRPCDialOption(grpc.WithStaticStreamWindowSize(flowWindow)),
		option.WithGRPCDialOption(grpc.WithStaticConnWindowSize(flowWindow)),
	)
	// Whatever its options, a new client asks the metadata server for its region,
	// unless this variable is set. The variable also replaces the endpoint, so
	// clients are made one at a time.
	emulatorHost.Lock()
	defer emulatorHost.Unlock()
	if err := os.Setenv("SPANNER_EMULATOR_HOST", address); err != nil {
		return nil, err
	}
	// The client's own metrics would export in the background, where a function
	// has no CPU.
	client, err := spanner.NewClientWithConfig(ctx, database, spanner.ClientConfig{DisableNativeMetrics: true}, options...)
	if err != nil {
		return nil, fmt.Errorf("connecting to Spanner: %w", err)
	}
	return client, nil
}
