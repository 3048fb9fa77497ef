package filecmd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/verdict"
	"github.com/vpkiaas/vpki/shared/verify"
)

// shownRefusals is how many of a capture's refused frames the text names.
const shownRefusals = 10

// Judge streams files past a receiver, for `verify` and `vehicle verify`.
type Judge struct {
	Chains
	App *cli.App
	// Lenient is for messages that come without their time of arrival.
	Lenient verify.Leniency
	// live is nil if the receiver has its own lists.
	live *liveDomain

	at              time.Time
	limits, summary bool

	sum         verdict.Summary
	files       int
	framed      bool
	lastRefusal error
}

// Bind adds the flags to a command.
func (j *Judge) Bind(cmd *cobra.Command) {
	f := cmd.Flags()
	f.Func("at", "judge at this `time`, in RFC 3339, in place of now or a capture's own", func(text string) (err error) {
		if j.at, err = time.Parse(time.RFC3339, text); err != nil {
			return errors.New("give the time in RFC 3339, such as 2026-05-04T12:00:00Z")
		}
		return nil
	})
	j.Chains.Bind(cmd)
	f.BoolVar(&j.limits, "limits", false, "also refuse what is old, replayed or out of its region, as in a capture")
	f.BoolVar(&j.summary, "summary", false, "print only the counts by verdict and by signer")
}

// Run prints a verdict on each message, and fails unless all are valid.
func (j *Judge) Run(cmd *cobra.Command, paths []string, r *verify.Receiver) error {
	if len(paths) == 0 {
		paths = []string{"-"}
	}
	j.files = len(paths)
	var stopped error
	for _, path := range paths {
		before := j.sum.Messages
		unread, err := j.file(cmd, path, r)
		if err != nil {
			return err
		}
		if j.sum.Messages == before {
			unread = cmp.Or(unread, noTraffic(path))
			if err := j.print(cmd, path, capture.Item{}, verdict.Of(nil, unread), unread); err != nil {
				return err
			}
		} else if unread != nil {
			stopped = errors.Join(stopped, unread)
		}
	}
	if j.summary || !j.App.JSON && (j.framed || j.sum.Messages > 1) {
		if err := j.App.Print(cmd, &j.sum, "%s", &j.sum); err != nil {
			return err
		}
	}
	if refused := j.sum.Refused(); refused > 0 && j.sum.Messages > 1 {
		j.lastRefusal = fmt.Errorf("%d of %d messages are not valid", refused, j.sum.Messages)
	}
	return errors.Join(j.lastRefusal, stopped)
}

// file returns why the file could not be read to its end, or else why the
// command cannot go on.
func (j *Judge) file(cmd *cobra.Command, path string, r *verify.Receiver) (unread, err error) {
	before := j.sum.Messages
	for item, unread := range items(cmd, path) {
		switch {
		case unread != nil, cmd.Context().Err() != nil:
			return cmp.Or(unread, context.Cause(cmd.Context())), nil
		case item.Foreign:
			j.sum.OtherFrames++
		case j.sum.Messages > before && isPEM(item) && item.Err == nil && !isSigned(item.Data):
			// Such as a certificate after the message.
		case j.live != nil && isJSON(item.Data):
			err = j.evidence(cmd, path, item)
		default:
			err = j.message(cmd, path, item, r)
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// isSigned reports whether data begins as a signed IEEE 1609.2 message does.
func isSigned(data []byte) bool { return bytes.HasPrefix(data, []byte{3, 0x81}) }

func (j *Judge) evidence(cmd *cobra.Command, path string, item capture.Item) error {
	if err := verifyEvidence(j.App, cmd, j.live.name, item.Data); err != nil {
		return j.print(cmd, path, item, verdict.Of(nil, err), err)
	}
	j.sum.Add(verdict.Verdict{Valid: true, Content: new(verdict.Content)})
	return nil
}

func (j *Judge) message(cmd *cobra.Command, path string, item capture.Item, r *verify.Receiver) error {
	m, refusal := signed(item.Data)
	if refusal = cmp.Or(item.Err, refusal); refusal != nil {
		return j.print(cmd, path, item, verdict.Of(nil, refusal), refusal)
	}
	if j.live != nil {
		if err := j.live.prepare(cmd.Context(), m); err != nil {
			return err
		}
	}
	at, lenient := j.timeOf(item)
	result, refusal := r.VerifyWith(item.Data, at, lenient)
	if j.live != nil {
		j.live.lists.Explain(result)
	}
	v := verdict.Of(result, refusal)
	v.Signer = m.SignerDigest.String()
	return j.print(cmd, path, item, v, refusal)
}

// timeOf returns when a message is taken to have arrived, and how strictly.
func (j *Judge) timeOf(item capture.Item) (time.Time, verify.Leniency) {
	lenient := j.Lenient
	if j.limits {
		lenient = 0
	}
	switch {
	case !j.at.IsZero():
		return j.at, lenient | verify.Past
	case !item.Time.IsZero():
		return item.Time, verify.Past
	}
	return time.Now(), lenient
}

func (j *Judge) print(cmd *cobra.Command, path string, item capture.Item, v verdict.Verdict, refusal error) error {
	j.sum.Add(v)
	j.framed, j.lastRefusal = j.framed || !item.Time.IsZero(), cmp.Or(refusal, j.lastRefusal)
	var where []string
	if j.files > 1 {
		v.File, where = path, append(where, fmt.Sprintf("%q", path))
	}
	if v.Place, v.Time = item.Place, item.Time.UTC(); v.Place != "" {
		where = append(where, v.Place)
	}
	switch {
	case j.summary:
		return nil
	case j.App.JSON && where == nil && item.Time.IsZero():
		return j.App.Print(cmd, v, "")
	case j.App.JSON:
		j.App.Printed = true
		return json.NewEncoder(cmd.OutOrStdout()).Encode(v)
	case !item.Time.IsZero() && (v.Valid || j.sum.Refused() > shownRefusals):
		return nil
	case where != nil:
		return j.App.Print(cmd, nil, "%s: %s", strings.Join(where, ", "), strings.ReplaceAll(v.String(), "\n", "\n  "))
	case v.Valid:
		return j.App.Print(cmd, nil, "%s", v)
	}
	return nil // The command fails with the refusal.
}
