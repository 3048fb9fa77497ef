package bench

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"

	"github.com/vpkiaas/vpki/local/internal/stack"
)

var (
	cpuMetric = regexp.MustCompile(`(?m)^process_cpu_seconds_total (\S+)$`)
	// OpenSSL's line for machines ends with signatures and verifications a second.
	speeds   = regexp.MustCompile(`(?m)^\+F4:\d+:256:([\d.]+):([\d.]+)\s*$`)
	cpuModel = regexp.MustCompile(`(?m)^model name\s*: (.*)$`)
)

// cpuSeconds is the user and system time of a replica's process so far.
func cpuSeconds(ctx context.Context, r stack.Replica) (float64, error) {
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+r.Metrics+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	get.Header.Set("Accept-Encoding", "identity")
	text, err := fetch(http.DefaultClient, get)
	if err != nil {
		return 0, err
	}
	m := cpuMetric.FindSubmatch(text)
	if m == nil {
		return 0, fmt.Errorf("a process does not report its CPU time on %s", runtime.GOOS)
	}
	return strconv.ParseFloat(string(m[1]), 64)
}

// openSSL returns the CPU time in µs of one P-256 signature and of one
// verification, or zeros if no OpenSSL is installed that tells.
func openSSL(ctx context.Context) (sign, verify float64, err error) {
	output, _ := exec.CommandContext(ctx, "openssl", "speed", "-mr", "-seconds", "1", "ecdsap256").Output()
	m := speeds.FindSubmatch(output)
	if m == nil {
		return 0, 0, ctx.Err()
	}
	signs, signErr := strconv.ParseFloat(string(m[1]), 64)
	verifies, verifyErr := strconv.ParseFloat(string(m[2]), 64)
	if err := errors.Join(signErr, verifyErr); err != nil {
		return 0, 0, err
	}
	return 1e6 / signs, 1e6 / verifies, nil
}

func machine() string {
	text := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	info, _ := os.ReadFile("/proc/cpuinfo") // Only Linux has it.
	if m := cpuModel.FindSubmatch(info); m != nil {
		return string(m[1]) + ", " + text
	}
	return text
}
