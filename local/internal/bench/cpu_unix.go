//go:build unix

package bench

import (
	"syscall"
	"time"
)

// ownCPU is the user and system time of this process so far.
func ownCPU() (time.Duration, error) {
	var usage syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), err
}
