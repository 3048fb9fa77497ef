package child

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Outgoing connections get ports from 32768 up on Linux, and from 49152 up on
// macOS and Windows.
const firstPort, portCount = 10240, 32768 - 10240

// unoffered holds the ports not yet tried. Their order is random so that two
// processes seldom want the same one at the same time.
var unoffered struct {
	sync.Mutex
	offsets []int
}

// FreeAddr returns a 127.0.0.1:port on which nothing listened a moment ago,
// and none again before all have had their turn. Another process can still take
// it first, so a caller whose child fails to bind asks for another.
func FreeAddr() (string, error) {
	unoffered.Lock()
	defer unoffered.Unlock()
	var refused error
	for range 100 {
		if len(unoffered.offsets) == 0 {
			unoffered.offsets = rand.Perm(portCount)
		}
		addr := fmt.Sprintf("127.0.0.1:%d", firstPort+unoffered.offsets[0])
		unoffered.offsets = unoffered.offsets[1:]
		if refused = probe(addr); refused == nil {
			return addr, nil
		}
	}
	return "", fmt.Errorf("no free loopback port: %w", refused)
}

func probe(addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	return listener.Close()
}
