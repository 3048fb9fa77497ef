package survey

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/vpkiaas/vpki/local/internal/words"
)

// shown bounds the items of one part in the text. JSON and the console have more.
const shown = 5

// Left says how far off an end is.
func (s *Survey) Left(end time.Time) string {
	if days := int(end.Sub(s.Time).Hours() / 24); end.After(s.Time) {
		return "in " + words.Count(days, "day")
	}
	return "EXPIRED"
}

// AllClear is the last word on a survey without problems.
func (s *Survey) AllClear() string {
	if s.Pending.Unread != "" {
		return "Nothing is wrong with the authorities. Revocations and reports were not read."
	}
	return "Nothing is wrong."
}

// Count is how many there are, or why that is not known.
func (p Part[Item]) Count() string {
	switch {
	case p.Unread == "":
		return fmt.Sprint(len(p.Items))
	case len(p.Items) == 0:
		return "not read (" + p.Unread + ")"
	}
	return fmt.Sprintf("%d (%s)", len(p.Items), p.Unread)
}

func (s *Survey) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Domain %s, with directory %d, at %s.\nAuthorities\n", s.Directory.Domain, s.Directory.Serial, s.Time.Format(time.RFC3339))
	for _, h := range s.Authorities {
		fmt.Fprintf(w, "  %s\t%s\t%s\n", h.Name, h.URL, cmp.Or(h.Problem, "healthy"))
	}
	fmt.Fprintln(w, "Expiry")
	for _, e := range s.Directory.Ends {
		fmt.Fprintf(w, "  %s\t%s\t%s\n", e.Name, e.At.Format(time.DateOnly), s.Left(e.At))
	}
	fmt.Fprintln(w, "Revocation lists")
	for _, l := range s.Lists {
		fmt.Fprintf(w, "  %s\t%s\n", l.PCA, l)
	}
	write(w, "Pending revocations", s.Pending, func(p Pending) (string, string) {
		return fmt.Sprintf("since %s, for %s", p.Created.Format(time.RFC3339), strings.Join(p.WaitsFor, ", ")), p.Next
	})
	write(w, "Reported pseudonyms", s.Reports, func(a Accused) (string, string) {
		return fmt.Sprintf("%s, %s: %s, the last %.80q", a.Pseudonym, a.Standing, words.Count(len(a.Reports), "report"), a.Reports[0].Note), a.Next
	})
	write(w, "Flagged vehicles", s.Flagged, func(f Flagged) (string, string) {
		return fmt.Sprintf("%q of %q: %d conflicting requests%s", f.VehicleID, f.OEM, f.Conflicts, map[bool]string{true: "; revoked"}[f.Revoked]), f.Next
	})
	if s.Activity != nil {
		fmt.Fprintf(w, "Activity since %s: %s\n", s.Activity.From.Format(time.RFC3339), cmp.Or(s.Activity.Total().String(), "none"))
	}
	if len(s.Problems) == 0 {
		fmt.Fprintln(w, s.AllClear())
	}
	_ = w.Flush() // A Builder takes all.
	return strings.TrimSuffix(text.String(), "\n")
}

func write[Item Pending | Accused | Flagged](w io.Writer, title string, p Part[Item], describe func(Item) (line, next string)) {
	fmt.Fprintf(w, "%s: %s\n", title, p.Count())
	for _, item := range p.Items[:min(shown, len(p.Items))] {
		line, next := describe(item)
		if fmt.Fprintf(w, "  %s\n", line); next != "" {
			fmt.Fprintf(w, "    next: %s\n", words.Visible(next))
		}
	}
	if len(p.Items) > shown {
		fmt.Fprintf(w, "  and %d more, which --json has\n", len(p.Items)-shown)
	}
}
