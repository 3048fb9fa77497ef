package metrics

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdk "go.opentelemetry.io/otel/sdk/metric"
)

// Destinations says where metrics go. Without an address, they go nowhere.
type Destinations struct {
	// Address is a loopback address at which Prometheus can scrape /metrics.
	Address string
}

// Export returns a provider for the destinations, and the function that
// flushes and stops it.
func Export(_ context.Context, to Destinations) (*sdk.MeterProvider, func(context.Context) error, error) {
	var options []sdk.Option
	server := &http.Server{ReadHeaderTimeout: 5 * time.Second}
	if to.Address != "" {
		registry := prometheus.NewRegistry()
		reader, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo(), otelprometheus.WithoutTargetInfo())
		if err != nil {
			return nil, nil, err
		}
		listener, err := net.Listen("tcp", to.Address)
		if err != nil {
			return nil, nil, fmt.Errorf("serving metrics: %w", err)
		}
		server.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
		go func() { _ = server.Serve(listener) }()
		options = append(options, sdk.WithReader(reader))
	}
	provider := sdk.NewMeterProvider(options...)
	return provider, func(ctx context.Context) error { return errors.Join(server.Close(), provider.Shutdown(ctx)) }, nil
}
