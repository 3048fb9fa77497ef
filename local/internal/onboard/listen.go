package onboard

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"
)

// maxPath is the shortest limit that a system has on a socket's path.
const maxPath = 103

// Listen makes a socket that only its owner can open. It replaces one that a
// killed process has left, and nothing else. Closing the listener removes it.
func Listen(path string) (net.Listener, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // Go would take it for an abstract socket, which anyone can open.
	}
	if path == "" || len(path) > maxPath {
		return nil, fmt.Errorf("a socket's path has 1 to %d bytes, and %q has %d", maxPath, path, len(path))
	}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%q exists and is no socket, so it is not replaced", path)
		}
		if other, err := net.DialTimeout("unix", path, time.Second); err == nil {
			_ = other.Close()
			return nil, fmt.Errorf("another process serves the socket %q", path)
		}
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	defer ownerOnly()()
	return net.Listen("unix", path)
}
