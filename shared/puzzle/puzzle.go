// Package puzzle is the proof of work that an authority asks for under attack.
// A challenge carries its own expiry and MAC, so any replica can check a
// solution without having kept anything.
package puzzle

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// Header carries a solution.
	Header = "Vpki-Puzzle"
	// Lifetime is how long a challenge can be solved and used.
	Lifetime = 30 * time.Second
	// MaxBits is the hardest puzzle that a client takes on.
	MaxBits = 24
)

// A challenge is difficulty (1 byte), expiry (8) and MAC (16); a solution adds
// a counter (8).
const (
	macAt          = 9
	challengeBytes = macAt + 16
	solutionBytes  = challengeBytes + 8
)

var encoding = base64.RawURLEncoding.Strict()

// Challenge returns a challenge that takes about 2^difficulty hashes.
func Challenge(secret []byte, difficulty int, now time.Time) string {
	terms := binary.BigEndian.AppendUint64([]byte{byte(difficulty)}, uint64(now.Add(Lifetime).Unix()))
	return encoding.EncodeToString(append(terms, mac(secret, terms)...))
}

func mac(secret, terms []byte) []byte {
	m := hmac.New(sha256.New, secret)
	m.Write(terms)
	return m.Sum(nil)[:challengeBytes-macAt]
}

// Solve returns the header value that solves a challenge for one request.
func Solve(ctx context.Context, challenge, path string, body []byte) (string, error) {
	c, err := encoding.DecodeString(challenge)
	if err != nil || len(c) != challengeBytes {
		return "", errors.New("the puzzle's challenge is malformed")
	}
	if c[0] > MaxBits {
		return "", fmt.Errorf("the puzzle has %d bits; the limit is %d", c[0], MaxBits)
	}
	request := wire.Hash("puzzle request", c, []byte(path), body)
	for counter := uint64(0); ; counter++ {
		if solves(request, counter, c[0]) {
			return encoding.EncodeToString(binary.BigEndian.AppendUint64(c, counter)), nil
		}
		if counter%(1<<14) == 0 && ctx.Err() != nil {
			return "", ctx.Err()
		}
	}
}

// Check reports whether a solution is unexpired and fits this request. It also
// returns a name for the request, the same for all of its solutions.
func Check(secret []byte, solution, path string, body []byte, now time.Time) (wire.Digest, bool) {
	if len(solution) != encoding.EncodedLen(solutionBytes) {
		return wire.Digest{}, false
	}
	s, err := encoding.DecodeString(solution)
	if err != nil || len(s) != solutionBytes || !hmac.Equal(s[macAt:challengeBytes], mac(secret, s[:macAt])) ||
		now.Unix() >= int64(binary.BigEndian.Uint64(s[1:])) {
		return wire.Digest{}, false
	}
	request := wire.Hash("puzzle request", s[:challengeBytes], []byte(path), body)
	return request, solves(request, binary.BigEndian.Uint64(s[challengeBytes:]), s[0])
}

func solves(request wire.Digest, counter uint64, difficulty byte) bool {
	h := wire.Hash("puzzle", request[:], wire.Int(counter))
	return bits.LeadingZeros32(binary.BigEndian.Uint32(h[:])) >= int(difficulty)
}
