package emulator

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/vpkiaas/vpki/local/internal/child"
	"github.com/vpkiaas/vpki/shared/store/cloudspanner/admin"
)

// FindSpanner looks for Google's emulator, on PATH and among gcloud's components.
// It does not ask gcloud, which is slow and may go online.
func FindSpanner() (program string, found bool) {
	if program, err := exec.LookPath("emulator_main"); err == nil {
		return program, true
	}
	var roots []string
	if gcloud, err := exec.LookPath("gcloud"); err == nil {
		if gcloud, err = filepath.EvalSymlinks(gcloud); err == nil {
			roots = append(roots, filepath.Dir(filepath.Dir(gcloud)))
		}
	}
	if home, err := os.UserHomeDir(); err == nil {
		roots = append(roots, filepath.Join(home, "google-cloud-sdk"))
	}
	roots = append(roots, "/usr/lib/google-cloud-sdk", "/usr/lib64/google-cloud-sdk",
		"/usr/local/google-cloud-sdk", "/opt/google-cloud-sdk", "/snap/google-cloud-cli/current")
	for _, root := range roots {
		if program, err := exec.LookPath(filepath.Join(root, "bin", "cloud_spanner_emulator", "emulator_main")); err == nil {
			return program, true
		}
	}
	return "", false
}

// Spanner is a process of Google's emulator, with one instance.
type Spanner struct {
	// Endpoint is where a client connects, without TLS or credentials.
	Endpoint string
	process  *child.Process
}

// StartSpanner starts what FindSpanner has found. The context bounds only the start.
func StartSpanner(ctx context.Context, program string) (_ *Spanner, err error) {
	s := new(Spanner)
	s.Endpoint, err = onFreePort(func(addr string) (err error) {
		s.process, err = launch(ctx, "Cloud Spanner Emulator running", program, "--host_port", addr)
		return err
	})
	if err == nil {
		if err = admin.CreateInstance(ctx, s.Endpoint); err != nil {
			s.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("starting the Spanner emulator: %w", err)
	}
	return s, nil
}

// Close stops the emulator, and its databases end with it.
func (s *Spanner) Close() { s.process.Kill() }
