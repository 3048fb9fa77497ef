//go:build deploy && linux

package deploytest

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	common "go.opentelemetry.io/proto/otlp/common/v1"
	"google.golang.org/grpc"
)

// series is a metric's name, as PromQL has it, and one set of its labels.
type series struct {
	name   string
	labels map[string]string
}

// collector stands in for Cloud Monitoring. It keeps the series that instances push.
type collector struct {
	otlp.UnimplementedMetricsServiceServer
	address string

	mu     sync.Mutex
	pushed []series
}

func startCollector(t testing.TB) *collector {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	c := &collector{address: listener.Addr().String()}
	server := grpc.NewServer()
	otlp.RegisterMetricsServiceServer(server, c)
	go func() { _ = server.Serve(listener) }() // It ends with Stop.
	t.Cleanup(server.Stop)
	return c
}

func (c *collector) Export(_ context.Context, request *otlp.ExportMetricsServiceRequest) (*otlp.ExportMetricsServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range request.GetResourceMetrics() {
		for _, scope := range resource.GetScopeMetrics() {
			for _, metric := range scope.GetMetrics() {
				name := metric.GetName()
				for _, point := range slices.Concat(metric.GetSum().GetDataPoints(), metric.GetGauge().GetDataPoints()) {
					c.pushed = append(c.pushed, series{name, labelsOf(point.GetAttributes())})
				}
				for _, point := range metric.GetHistogram().GetDataPoints() {
					labels := labelsOf(point.GetAttributes())
					bucket := maps.Clone(labels)
					bucket["le"] = "+Inf"
					c.pushed = append(c.pushed, series{name + "_sum", labels}, series{name + "_count", labels}, series{name + "_bucket", bucket})
				}
			}
		}
	}
	return new(otlp.ExportMetricsServiceResponse), nil
}

func labelsOf(attributes []*common.KeyValue) map[string]string {
	labels := map[string]string{}
	for _, attribute := range attributes {
		labels[attribute.GetKey()] = attribute.GetValue().GetStringValue()
	}
	return labels
}

func (c *collector) series() []series {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.pushed)
}
