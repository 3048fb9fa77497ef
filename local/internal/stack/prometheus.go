package stack

import (
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"

	"github.com/vpkiaas/vpki/shared/atomicfile"
)

// prometheusConfig follows the replicas through the file of their addresses.
const prometheusConfig = `global: {scrape_interval: 1s, evaluation_interval: 5s}
scrape_configs:
  - job_name: vpki
    file_sd_configs: [{files: [targets.json]}]
`

func (s *Stack) replicas() (all []Replica) {
	for _, id := range slices.Sorted(maps.Keys(s.Authorities)) {
		all = append(all, s.Authorities[id].Replicas()...)
	}
	return all
}

func metricsAddresses(replicas []Replica) (all []string) {
	for _, r := range replicas {
		all = append(all, r.Metrics)
	}
	return all
}

// writeTargets tells Prometheus where the present replicas serve their metrics.
func (s *Stack) writeTargets() error {
	targets := metricsAddresses(s.replicas())
	if slices.Equal(targets, s.targets) {
		return nil
	}
	s.targets = targets
	text, err := json.Marshal([]map[string][]string{{"targets": targets}})
	if err != nil {
		return err
	}
	return atomicfile.Replace(filepath.Join(s.run, "targets.json"), text)
}
