package endpoint

import (
	"context"
	"fmt"

	"cloud.google.com/go/spanner"
)

// Spanner connects to a database, at Google or at an emulator's address.
func Spanner(ctx context.Context, database, address string) (*spanner.Client, error) {
	options, err := Options(address)
	if err != nil {
		return nil, err
	}
	// The client's own metrics would look for the metadata server, and export
	// in the background, where a function has no CPU.
	client, err := spanner.NewClientWithConfig(ctx, database, spanner.ClientConfig{DisableNativeMetrics: true}, options...)
	if err != nil {
		return nil, fmt.Errorf("connecting to Spanner: %w", err)
	}
	return client, nil
}
