package cacmd

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/ceremony"
)

func (a *ca) statusCommand() *cobra.Command {
	var within time.Duration
	cmd := a.reading("status", "Show what expires when, and fail if that is soon", "status", func(cmd *cobra.Command, c *ceremony.Ceremony, _ []string) error {
		all, err := c.Ends(a.domain)
		if err != nil {
			return err
		}
		ends := map[string]time.Time{}
		var lines, soon []string
		for _, e := range all {
			ends[e.Name], lines = e.At, append(lines, fmt.Sprintf("%-16s %s  %s", e.Name, e.At.Format(time.DateOnly), e.Note))
			if time.Until(e.At) < within {
				soon = append(soon, e.Name)
			}
		}
		if err := a.Print(cmd, ends, "%s", strings.Join(lines, "\n")); err != nil || soon == nil {
			return err
		}
		return fmt.Errorf("expiring soon: %s", strings.Join(soon, ", "))
	})
	cmd.Flags().DurationVar(&within, "within", ceremony.Soon, "how soon is soon")
	return cmd
}
