package cli

import (
	"errors"
	"time"

	"github.com/prometheus/common/model"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// ParseDuration reads Go's durations and also days, weeks and years. None is negative.
func ParseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if long, notLong := model.ParseDuration(text); notLong == nil {
		d, err = time.Duration(long), nil
	}
	switch {
	case err != nil:
		return 0, errors.New("a duration is such as 90s, 30m, 8h, 7d, 2w or 1d12h")
	case d < 0:
		return 0, errors.New("it must not be negative")
	}
	return d, nil
}

type duration struct{ pflag.Value }

func (f duration) Set(text string) error {
	d, err := ParseDuration(text)
	if err != nil {
		return err
	}
	return f.Value.Set(d.String())
}

// WidenDurations has every duration flag, of a command and those below it, use ParseDuration.
func WidenDurations(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Value.Type() == "duration" {
			if f.Value = (duration{f.Value}); f.DefValue == "0s" {
				f.DefValue = "0" // The help leaves out only this default.
			}
		}
	})
	for _, sub := range cmd.Commands() {
		WidenDurations(sub)
	}
}
