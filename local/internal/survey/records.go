package survey

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/verify"
	"github.com/vpkiaas/vpki/shared/wire"
)

const (
	// mostReports bounds those that are read, since any vehicle can send them.
	mostReports = 5000
	// overdue is when a pending revocation is a problem.
	overdue = 10 * time.Minute
)

// Part is a list that only an operator can read.
type Part[Item Pending | Accused | Flagged] struct {
	Items []Item `json:"items"`
	// Unread says why it is empty, or not whole.
	Unread string `json:"unread,omitempty"`
}

// Pending is a revocation that is not yet in force everywhere.
type Pending struct {
	ID       string    `json:"id"`
	Created  time.Time `json:"created"`
	WaitsFor []string  `json:"waits_for"`
	Next     string    `json:"next"`
}

// Accused is a pseudonym, with the reports against it.
type Accused struct {
	// Pseudonym is the certificate's HashedId8, as `vpki inspect` gives it.
	Pseudonym string `json:"pseudonym"`
	// Standing is what the RA found at the last report, or that the pseudonym is on a list.
	Standing string `json:"standing"`
	Revoked  bool   `json:"revoked"`
	// Reports are newest first.
	Reports []Report `json:"reports"`
	Next    string   `json:"next,omitempty"`
}

// Report has its note as it came. Show it through words.Visible.
type Report struct {
	ID       string    `json:"id"`
	Received time.Time `json:"received"`
	From     string    `json:"from"`
	Note     string    `json:"note"`
}

// Flagged is a vehicle that keeps sending conflicting requests.
type Flagged struct {
	VehicleID string `json:"vehicle_id"`
	OEM       string `json:"oem"`
	Conflicts uint32 `json:"conflicts"`
	Revoked   bool   `json:"revoked"`
	Next      string `json:"next,omitempty"`
}

func (s *Survey) readRecords(ctx context.Context, lists *operator.Lists, o Options) {
	at := lists.Site
	s.Pending.Items, s.Reports.Items, s.Flagged.Items = []Pending{}, []Accused{}, []Flagged{}
	// A key that is missing or locked is no problem of the domain's, but a wrong passphrase must show.
	signer, err := at.Signer(wire.Role_ROLE_OPERATOR)
	if err == nil {
		_, err = signer.Key.Sign(rand.Reader, make([]byte, sha256.Size), crypto.SHA256)
	}
	if err != nil {
		s.Pending.Unread, s.Reports.Unread, s.Flagged.Unread = text(err), text(err), text(err)
		if errors.Is(err, vault.ErrPassphrase) {
			s.problemf("%s", text(err))
		}
		return
	}
	unread := func(what string, err error) string {
		if err != nil {
			s.problemf("%s cannot be read: %s", what, text(err))
		}
		return text(err)
	}

	jobs, err := patiently(ctx, func(ctx context.Context) ([]*wire.Job, error) { return operator.Pending(ctx, at) })
	s.Pending.Unread = unread("the pending revocations", err)
	for _, j := range jobs {
		s.Pending.Items = append(s.Pending.Items, pending(j, o))
	}
	slices.SortFunc(s.Pending.Items, func(a, b Pending) int { return a.Created.Compare(b.Created) })
	if all := s.Pending.Items; len(all) > 0 && s.Time.Sub(all[0].Created) > overdue {
		s.problemf("a revocation has been pending since %s: %s", all[0].Created.Format(time.RFC3339), all[0].Next)
	}

	reports, err := patiently(ctx, func(ctx context.Context) ([]*wire.Report, error) {
		return operator.FirstReports(ctx, at, s.Time.Add(-o.Since), mostReports+1)
	})
	if s.Reports.Unread = unread("the reports", err); len(reports) > mostReports {
		reports, s.Reports.Unread = reports[:mostReports], fmt.Sprintf("these are the oldest %d; a shorter --since shows the newest", mostReports)
	}
	s.Reports.Items = group(reports, lists, o)

	vehicles, err := patiently(ctx, func(ctx context.Context) ([]*wire.Vehicle, error) { return operator.Flagged(ctx, at) })
	s.Flagged.Unread = unread("the flagged vehicles", err)
	for _, v := range vehicles {
		f := Flagged{VehicleID: v.GetId(), OEM: v.GetOem(), Conflicts: v.GetConflicts(), Revoked: v.GetRevoked()}
		if !f.Revoked {
			f.Next = fmt.Sprintf("vpki ra warrant new revoke --vehicle=%s --reason cloned --out %s%s", words.Quote(f.VehicleID), warrantFile(f.VehicleID), o.Flags)
		}
		s.Flagged.Items = append(s.Flagged.Items, f)
	}
}

func warrantFile(vehicle string) string {
	hash := wire.Hash("file of a warrant", []byte(vehicle))
	return fmt.Sprintf("revoke-%x.json", hash[:4])
}

func pending(j *wire.Job, o Options) Pending {
	p := Pending{ID: fmt.Sprintf("%x", j.GetId()), Created: wire.Time(j.GetCreated()), WaitsFor: []string{}}
	for _, d := range j.GetDeliveries() {
		if !d.GetAcknowledged() {
			p.WaitsFor = append(p.WaitsFor, words.Visible(d.GetRecipient()))
		}
	}
	p.Next = "vpki ra jobs " + p.ID + o.Flags
	return p
}

// group puts first the pseudonyms that are not revoked, and of those the most reported.
func group(reports []*wire.Report, lists *operator.Lists, o Options) []Accused {
	all, index := []Accused{}, map[string]int{}
	for _, r := range slices.Backward(reports) {
		name := "unreadable"
		if m, err := pseudonym.ParseMessage(r.GetMessage()); err == nil && m.Signer != nil {
			name = m.Signer.HashedID8().String()
		}
		if _, known := index[name]; !known {
			index[name], all = len(all), append(all, accused(name, r, lists, o))
		}
		a := &all[index[name]]
		a.Reports = append(a.Reports, Report{fmt.Sprintf("%x", r.GetId()), wire.Time(r.GetReceived()), cmp.Or(words.Visible(r.GetDetector()), "a vehicle"), r.GetNote()})
	}
	weight := func(a Accused) int {
		if a.Revoked {
			return 0
		}
		return len(a.Reports)
	}
	slices.SortStableFunc(all, func(a, b Accused) int { return weight(b) - weight(a) })
	return all
}

func accused(name string, newest *wire.Report, lists *operator.Lists, o Options) Accused {
	set, shelf := lists.Knowledge()
	_, refusal := verify.Message(newest.GetMessage(), set, shelf, lists.Site.Client.Now())
	if errors.Is(refusal, problem.Revoked) {
		return Accused{Pseudonym: name, Standing: "revoked", Revoked: true}
	}
	id := fmt.Sprintf("%.8x", newest.GetId())
	a, step := Accused{Pseudonym: name, Standing: "not validated"}, "validate "+id+".oer"
	if v := newest.GetVerdict(); v.GetValid() {
		a.Standing, step = "properly issued", fmt.Sprintf("warrant new revoke %s.oer --reason 'reports on %s' --out revoke-%[2]s.json", id, name)
	} else if v != nil {
		a.Standing = words.Visible(fmt.Sprintf("invalid, and %s is at fault: %s", v.GetCulprit(), v.GetFault()))
	}
	// A list names no expired pseudonym, and the RA keeps no link from a report to a revocation.
	if code := problem.CodeOf(refusal); code == problem.Expired || code == problem.Evicted {
		a.Standing += fmt.Sprintf("; %s, so a revocation would not show", code)
	}
	a.Next = fmt.Sprintf("vpki ra reports --id %s --out %[1]s.oer%s && vpki ra %s%[2]s", id, o.Flags, step)
	return a
}
