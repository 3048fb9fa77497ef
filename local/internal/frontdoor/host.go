package frontdoor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// ErrTaken means that a door's port cannot be had.
var ErrTaken = errors.New("is taken, or not open to this user")

// The last label of a name is not a number, which tells a mistyped address from one.
var hostName = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)

// ParseHost returns the one spelling of a DNS name or an IP address.
func ParseHost(text string) (string, error) {
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		if ip.IsUnspecified() || ip.IsMulticast() || ip.Zone() != "" {
			return "", fmt.Errorf("no unit can connect to %q: give the name or address under which they reach this machine", text)
		}
		return ip.Unmap().String(), nil
	}
	name := strings.ToLower(strings.TrimSuffix(text, "."))
	if len(name) > 253 || !hostName.MatchString(name) {
		return "", fmt.Errorf("%.80q is not a DNS name in ASCII or an IP address, without a scheme or a port", text)
	}
	return name, nil
}

// IsLoopback reports whether a host is reached from this machine alone.
func IsLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}

func bind(host string, port int) (net.Listener, error) {
	if host == "localhost" {
		host = "127.0.0.1"
	} else if !IsLoopback(host) {
		host = ""
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	if err != nil {
		return nil, fmt.Errorf("port %d %w (%w)", port, ErrTaken, err)
	}
	return listener, nil
}
