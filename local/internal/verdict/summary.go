package verdict

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	// MaxSigners bounds the signers that are counted one by one.
	MaxSigners = 10_000
	// shownSigners is how many of them the text lists.
	shownSigners = 20

	valid, others = "valid", "others"
)

// Counts is by verdict: "valid", or a refusal's code.
type Counts map[string]int

// Summary counts verdicts in bounded memory. The zero value is empty.
type Summary struct {
	Messages int    `json:"messages"`
	Verdicts Counts `json:"verdicts"`
	// Signers is by digest; those beyond MaxSigners are under "others".
	Signers map[string]Counts `json:"signers"`
	// Unchecked counts the valid messages whose revocation is not certain.
	Unchecked int `json:"revocation_not_checked"`
	// OtherFrames counts a capture's frames that are no V2X traffic.
	OtherFrames int `json:"other_frames"`
}

// Add counts a verdict.
func (s *Summary) Add(v Verdict) {
	if s.Messages++; s.Verdicts == nil {
		s.Verdicts, s.Signers = Counts{}, map[string]Counts{}
	}
	name := cmp.Or(string(v.Code), "unreadable")
	if v.Valid {
		if name = valid; v.Stale != "" {
			s.Unchecked++
		}
	}
	if s.Verdicts[name]++; v.Signer == "" {
		return
	}
	if s.Signers[v.Signer] == nil && len(s.Signers) >= MaxSigners {
		v.Signer = others
	}
	if s.Signers[v.Signer] == nil {
		s.Signers[v.Signer] = Counts{}
	}
	s.Signers[v.Signer][name]++
}

// Refused counts the messages that are not valid.
func (s *Summary) Refused() int { return s.Messages - s.Verdicts[valid] }

func (c Counts) total() (n int) {
	for _, count := range c {
		n += count
	}
	return n
}

// byCount returns a map's keys, those that count most first.
func byCount[V int | Counts](m map[string]V, count func(V) int) []string {
	return slices.SortedFunc(maps.Keys(m), func(a, b string) int { return cmp.Or(count(m[b])-count(m[a]), strings.Compare(a, b)) })
}

func (c Counts) String() string {
	var parts []string
	for _, name := range byCount(c, func(n int) int { return n }) {
		parts = append(parts, fmt.Sprintf("%d %s", c[name], name))
	}
	return strings.Join(parts, ", ")
}

func (s *Summary) String() string {
	lines := []string{fmt.Sprintf("%d messages: %s.", s.Messages, s.Verdicts)}
	if s.Unchecked > 0 {
		lines = append(lines, fmt.Sprintf("For %d valid ones revocation was not checked, or only by an old list.", s.Unchecked))
	}
	if s.OtherFrames > 0 {
		lines = append(lines, fmt.Sprintf("%d other frames are no V2X traffic.", s.OtherFrames))
	}
	signers := byCount(s.Signers, Counts.total)
	for _, signer := range signers[:min(len(signers), shownSigners)] {
		lines = append(lines, fmt.Sprintf("  signer %-16s  %s", signer, s.Signers[signer]))
	}
	if len(signers) > shownSigners {
		lines = append(lines, fmt.Sprintf("  and %d more signers, which --summary --json lists", len(signers)-shownSigners))
	}
	return strings.Join(lines, "\n")
}
