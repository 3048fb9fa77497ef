package cacmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
	"github.com/vpkiaas/vpki/local/internal/listing"
)

func (a *ca) statusCommand() *cobra.Command {
	var within time.Duration
	cmd := a.reading("status", "Show the keys, members and peers, and fail if something expires soon", "status", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
		d, err := c.Domain(a.domain)
		if err != nil {
			return err
		}
		l, err := listing.Of(d, time.Now())
		if err != nil {
			return err
		}
		var soon []string
		for _, e := range l.Ends {
			if time.Until(e.At) < within {
				soon = append(soon, fmt.Sprintf("%s (%s)", e.Name, e.Remedy))
			}
		}
		if err := a.Print(cmd, status{l}, "%s", l); err != nil || soon == nil {
			return err
		}
		return fmt.Errorf("expiring soon: %s", strings.Join(soon, ", "))
	})
	cmd.Flags().DurationVar(&within, "within", listing.Soon, "how soon is soon")
	return cmd
}

type status struct{ listing *listing.Listing }

// MarshalJSON also gives each end under its own name, where the first release had it.
func (s status) MarshalJSON() ([]byte, error) {
	ends := map[string]time.Time{}
	for _, e := range s.listing.Ends {
		ends[e.Name] = e.At
	}
	first, err := json.Marshal(ends)
	rest, restErr := json.Marshal(s.listing)
	return slices.Concat(bytes.TrimSuffix(first, []byte("}")), []byte(","), bytes.TrimPrefix(rest, []byte("{"))), errors.Join(err, restErr)
}
