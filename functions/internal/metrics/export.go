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

// Export returns a provider that Prometheus can scrape at a loopback address,
// unless that is empty, and the function that stops it.
func Export(address string) (*sdk.MeterProvider, func(context.Context) error, error) {
	var options []sdk.Option
	server := &http.Server{ReadHeaderTimeout: 5 * time.Second}
	if address != "" {
		registry := prometheus.NewRegistry()
		reader, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo(), otelprometheus.WithoutTargetInfo())
		if err != nil {
			return nil, nil, err
		}
		listener, err := net.Listen("tcp", address)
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
