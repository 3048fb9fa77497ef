package racmd

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/wire"
)

type jobList struct {
	Jobs []job `json:"jobs"`
}

type job struct {
	ID         string     `json:"id"`
	State      string     `json:"state"`
	Created    string     `json:"created"`
	Deliveries []delivery `json:"deliveries"`
	Needs      string     `json:"needs,omitempty"`
}

type delivery struct {
	Recipient    string `json:"recipient"`
	Acknowledged bool   `json:"acknowledged"`
	Error        string `json:"error,omitempty"`
}

var states = map[wire.JobState]string{
	wire.JobState_JOB_STATE_PENDING: "pending: not yet in force everywhere; the RA keeps trying",
	wire.JobState_JOB_STATE_DONE:    "done",
	wire.JobState_JOB_STATE_REFUSED: "refused by the LTCA",
}

func (r *ra) printJobs(cmd *cobra.Command, jobs []*wire.Job) error {
	list := jobList{Jobs: []job{}}
	var lines []string
	for _, j := range jobs {
		shown := job{
			ID: hex.EncodeToString(j.GetId()), State: strings.ToLower(strings.TrimPrefix(j.GetState().String(), "JOB_STATE_")),
			Created: wire.Stamp(j.GetCreated()), Deliveries: []delivery{}, Needs: ticketName(j.GetNeeds()),
		}
		lines = append(lines, fmt.Sprintf("Revocation %s of %s is %s.", shown.ID, shown.Created, cmp.Or(states[j.GetState()], shown.State)))
		for _, d := range j.GetDeliveries() {
			shown.Deliveries = append(shown.Deliveries, delivery{d.GetRecipient(), d.GetAcknowledged(), d.GetError()})
			status := "acknowledged"
			if !d.GetAcknowledged() {
				status = fmt.Sprintf("failed: %q", d.GetError())
			}
			lines = append(lines, fmt.Sprintf("  %-10s %s", d.GetRecipient(), status))
		}
		if shown.Needs != "" {
			lines = append(lines, "  It covers one ticket of a visitor, whose home ticket is "+shown.Needs+".")
		}
		list.Jobs = append(list.Jobs, shown)
	}
	return r.Print(cmd, list, "%s", cmp.Or(strings.Join(lines, "\n"), "No revocation is pending."))
}

func (r *ra) revoke() *cobra.Command {
	var reason, vehicle, warrantFile string
	cmd := &cobra.Command{
		Use: "revoke (FILE | --vehicle ID | --warrant FILE)", Short: "Revoke a vehicle and its unexpired pseudonyms, under a warrant",
		Example: "  vpki ra revoke message.oer --reason 'case 17'\n  vpki ra revoke --vehicle WVW123 --reason stolen\n  vpki ra revoke --warrant warrant.json",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args)+given(vehicle, warrantFile) != 1 {
				return errors.New("give one of a message's file, --vehicle and --warrant")
			}
			return nil
		},
		RunE: r.online(func(cmd *cobra.Command, s *site.Site, args []string) error {
			var jobs []*wire.Job
			var err error
			switch {
			case warrantFile != "":
				jobs, err = revokeUnder(cmd, s, warrantFile)
			case vehicle != "":
				jobs, err = one(operator.RevokeVehicle(cmd.Context(), s, vehicle, reason))
			default:
				jobs, err = r.revokeSender(cmd, s, args[0], reason)
			}
			if len(jobs) == 0 {
				return err
			}
			return cmp.Or(r.printJobs(cmd, jobs), err, outcome(jobs[len(jobs)-1]))
		}),
	}
	f := cmd.Flags()
	f.StringVar(&reason, "reason", "", "why; the operator keys at hand then sign the warrant")
	f.StringVar(&vehicle, "vehicle", "", "the ID of one of the domain's own vehicles")
	f.StringVar(&warrantFile, "warrant", "", "a signed warrant's file")
	cmd.MarkFlagsOneRequired("reason", "warrant")
	cmd.MarkFlagsMutuallyExclusive("reason", "warrant")
	return cmd
}

// given counts the flags that have a value.
func given(values ...string) (n int) {
	for _, v := range values {
		if v != "" {
			n++
		}
	}
	return n
}

func one(j *wire.Job, err error) ([]*wire.Job, error) {
	if err != nil {
		return nil, err
	}
	return []*wire.Job{j}, nil
}

func revokeUnder(cmd *cobra.Command, s *site.Site, path string) ([]*wire.Job, error) {
	file, _, err := readWarrant(cmd, path)
	if err != nil {
		return nil, err
	}
	return one(operator.RevokeUnder(cmd.Context(), s, file.GetWarrant()))
}

func (r *ra) revokeSender(cmd *cobra.Command, s *site.Site, path, reason string) ([]*wire.Job, error) {
	message, err := r.certificates.Message(cmd, path)
	if err != nil {
		return nil, err
	}
	return operator.Revoke(cmd.Context(), s, message, reason)
}

// outcome fails for a last job that leaves the operator with work to do.
func outcome(last *wire.Job) error {
	switch {
	case last.GetState() == wire.JobState_JOB_STATE_REFUSED:
		return errors.New("the LTCA refused the revocation")
	case last.GetNeeds() != nil:
		return needsHome("revoke", ticketName(last.GetNeeds()))
	}
	return nil
}

func (r *ra) jobs() *cobra.Command {
	return &cobra.Command{
		Use: "jobs [ID]", Short: "Show one revocation, or up to 200 pending ones", Args: cobra.MaximumNArgs(1),
		Example: "  vpki ra jobs --domain b",
		RunE: r.online(func(cmd *cobra.Command, s *site.Site, args []string) error {
			jobs, err := findJobs(cmd, s, args)
			if err != nil {
				return err
			}
			return r.printJobs(cmd, jobs)
		}),
	}
}

func findJobs(cmd *cobra.Command, s *site.Site, args []string) ([]*wire.Job, error) {
	if len(args) == 0 {
		return operator.Pending(cmd.Context(), s)
	}
	id, err := hex.DecodeString(args[0])
	if err != nil {
		return nil, fmt.Errorf("a job's ID is in hex, not %.80q", args[0])
	}
	return one(operator.Job(cmd.Context(), s, id))
}
