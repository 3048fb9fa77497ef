//go:build unix

package onboard

import "syscall"

// ownerOnly makes new files private until restore is called. A chmod after the
// socket is made would leave a moment in which others could connect.
func ownerOnly() (restore func()) {
	before := syscall.Umask(0o177)
	return func() { syscall.Umask(before) }
}
