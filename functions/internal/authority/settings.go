package authority

import (
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/functions/internal/guard"
	"github.com/vpkiaas/vpki/functions/internal/metrics"
	"github.com/vpkiaas/vpki/shared/endpoint"
	"github.com/vpkiaas/vpki/shared/puzzle"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Settings is an instance's whole configuration. docs/settings.md describes
// each variable.
type Settings struct {
	Role       string
	Host, Port string
	// ID is the authority's "domain/name".
	ID         string
	Directory  *wire.Signed
	SealedKeys *wire.SealedKeys

	KMSKey, KMSEndpoint              string
	SpannerDatabase, SpannerEndpoint string
	Redis                            guard.Config
	Metrics                          metrics.Config

	PublishCRL                  bool
	RequestTimeout, PeerRefresh time.Duration
	// Preload is how far ahead a station's AT may begin, or else two periods.
	Preload                     time.Duration
	MaxInFlight                 int
	RateLimit, DisclosureLimit  int
	PuzzleThreshold, PuzzleBits int
}

// ParseSettings reads an environment, and names every variable that is missing,
// wrong, or begins with VPKI_ and means nothing. An empty one counts as unset.
// Only an instance that is on Spanner needs to be told which database.
func ParseSettings(env map[string]string, onSpanner bool) (*Settings, error) {
	s := &Settings{
		Port: "8080", Directory: new(wire.Signed), SealedKeys: new(wire.SealedKeys),
		Redis: guard.Config{Timeout: 250 * time.Millisecond}, RequestTimeout: 8 * time.Second, PeerRefresh: time.Minute, Preload: 24 * time.Hour,
		MaxInFlight: 80, RateLimit: 120, DisclosureLimit: 600, PuzzleThreshold: 50, PuzzleBits: 14,
	}
	required := map[string]func(string) error{
		"FUNCTION_TARGET":       matching(&s.Role, `ltca|pca|ra`, "ltca, pca or ra"),
		"VPKI_AUTHORITY":        matching(&s.ID, `[^/]+/[^/]+`, "domain/name"),
		"VPKI_DIRECTORY":        message(s.Directory),
		"VPKI_SEALED_KEYS":      message(s.SealedKeys),
		"VPKI_KMS_KEY":          matching(&s.KMSKey, `projects/[^/]+/locations/[^/]+/keyRings/[^/]+/cryptoKeys/[^/]+`, "projects/P/locations/L/keyRings/R/cryptoKeys/K"),
		"VPKI_SPANNER_DATABASE": matching(&s.SpannerDatabase, `projects/[^/]+/instances/[^/]+/databases/[^/]+`, "projects/P/instances/I/databases/D"),
		"VPKI_REDIS_ADDRESS":    func(v string) error { s.Redis.Address = v; _, _, err := net.SplitHostPort(v); return err },
	}
	optional := map[string]func(string) error{
		"PORT":                     func(v string) error { s.Port = v; return number(new(int), 1, 65535)(v) },
		"VPKI_LISTEN_HOST":         matching(&s.Host, `[\w.-]+`, "a host name or an IPv4 address"),
		"VPKI_KMS_ENDPOINT":        loopback(&s.KMSEndpoint),
		"VPKI_SPANNER_ENDPOINT":    loopback(&s.SpannerEndpoint),
		"VPKI_REDIS_PASSWORD":      func(v string) error { s.Redis.Password = v; return nil },
		"VPKI_REDIS_CA":            certificates(&s.Redis.Roots),
		"VPKI_REDIS_TIMEOUT":       duration(&s.Redis.Timeout),
		"VPKI_REDIS_DOWN":          either(&s.Redis.Stop, "stop", "continue"),
		"VPKI_METRICS_ADDRESS":     loopback(&s.Metrics.Address),
		"VPKI_MONITORING":          monitoring(&s.Metrics),
		"VPKI_MONITORING_ENDPOINT": loopback(&s.Metrics.Endpoint),
		"VPKI_PUBLISH_CRL":         either(&s.PublishCRL, "true", "false"),
		"VPKI_REQUEST_TIMEOUT":     duration(&s.RequestTimeout),
		"VPKI_PEER_REFRESH":        duration(&s.PeerRefresh),
		"VPKI_PRELOAD":             duration(&s.Preload),
		"VPKI_MAX_IN_FLIGHT":       number(&s.MaxInFlight, 1, 1000),
		"VPKI_RATE_LIMIT":          number(&s.RateLimit, 1, 1e9),
		"VPKI_DISCLOSURE_LIMIT":    number(&s.DisclosureLimit, 2, 1e9),
		"VPKI_PUZZLE_THRESHOLD":    number(&s.PuzzleThreshold, 0, 1e9),
		"VPKI_PUZZLE_BITS":         number(&s.PuzzleBits, 1, puzzle.MaxBits),
	}

	var errs []error
	for _, name := range slices.Sorted(maps.Keys(required)) {
		if env[name] == "" && (onSpanner || name != "VPKI_SPANNER_DATABASE") {
			errs = append(errs, fmt.Errorf("%s is not set", name))
		}
	}
	maps.Copy(optional, required)
	for _, name := range slices.Sorted(maps.Keys(env)) {
		set, known := optional[name]
		switch {
		case !known && strings.HasPrefix(name, "VPKI_"):
			errs = append(errs, fmt.Errorf("%s is not a setting", name))
		case known && env[name] != "":
			if err := set(env[name]); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", name, err))
			}
		}
	}
	return s, errors.Join(errs...)
}

func matching(to *string, pattern, want string) func(string) error {
	return func(v string) error {
		if *to = v; !regexp.MustCompile(`^(` + pattern + `)$`).MatchString(v) {
			return fmt.Errorf("want %s, got %.200q", want, v)
		}
		return nil
	}
}

func either(to *bool, yes, no string) func(string) error {
	return func(v string) error {
		*to = v == yes
		return matching(new(string), yes+"|"+no, yes+" or "+no)(v)
	}
}

func number(to *int, least, most int) func(string) error {
	return func(v string) (err error) {
		if *to, err = strconv.Atoi(v); err != nil || *to < least || *to > most {
			return fmt.Errorf("want a whole number from %d to %d, got %.40q", least, most, v)
		}
		return nil
	}
}

func duration(to *time.Duration) func(string) error {
	return func(v string) (err error) {
		*to, err = time.ParseDuration(v)
		if long, notLong := model.ParseDuration(v); notLong == nil {
			*to, err = time.Duration(long), nil
		}
		if err != nil || *to <= 0 {
			return fmt.Errorf("want a duration such as 250ms, 8s or 2d, got %.40q", v)
		}
		return nil
	}
}

func loopback(to *string) func(string) error {
	return func(v string) error { *to = v; return endpoint.Check(v) }
}

func monitoring(to *metrics.Config) func(string) error {
	return func(v string) error {
		if err := matching(new(string), `projects/[^/]+/locations/[^/]+`, "projects/P/locations/L")(v); err != nil {
			return err
		}
		parts := strings.Split(v, "/")
		to.Project, to.Location = parts[1], parts[3]
		return nil
	}
}

func certificates(to **x509.CertPool) func(string) error {
	return func(v string) error {
		if *to = x509.NewCertPool(); !(*to).AppendCertsFromPEM([]byte(v)) {
			return errors.New("want PEM certificates")
		}
		return nil
	}
}

func message(to proto.Message) func(string) error {
	return func(v string) error {
		b, err := base64.StdEncoding.DecodeString(v)
		if err != nil {
			return fmt.Errorf("want base64, as the ceremony writes it: %w", err)
		}
		return wire.Decode(b, to)
	}
}
