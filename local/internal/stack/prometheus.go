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

// writeTargets tells Prometheus where the present replicas serve their metrics.
func (s *Stack) writeTargets() error {
	var targets []string
	for _, id := range slices.Sorted(maps.Keys(s.Authorities)) {
		for _, r := range s.Authorities[id].Replicas() {
			targets = append(targets, r.Metrics)
		}
	}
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
