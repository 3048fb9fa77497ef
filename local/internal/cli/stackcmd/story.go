package stackcmd

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/wire"
)

const carID, visitorID = "WVWZZZ1KZAW000001", "YV1ZZZ2LZBW000002"

// story is the demo. Each chapter fails unless what it tells has happened.
type story struct {
	ctx     context.Context
	client  transport.Client
	dir     string
	options stack.Options

	stack               *stack.Stack
	home                *site.Site
	car, clone, visitor *vehicle.Vehicle
	message             []byte
	said                []string
	files               map[string][]byte
}

type chapter struct {
	title string
	run   func() error
}

func (s *story) chapters() []chapter {
	return []chapter{
		{"Hold the key ceremony and start domains a and b", s.start},
		{"A car enrols in a, and someone copies its keys", s.enrol},
		{"The car trades an anonymous ticket for pseudonyms", s.refill},
		{"It signs a message, which verifies under the root", s.sign},
		{"The clone asks for the same hours", s.sybil},
		{"What each authority has learned", s.learned},
		{"A car of b crosses the border", s.roam},
		{"The visitor reports the first car's message", s.report},
		{"Operators resolve it under a warrant", s.resolve},
		{"They revoke the car", s.revoke},
	}
}

func (s *story) say(format string, args ...any) {
	s.said = append(s.said, fmt.Sprintf(format, args...))
}

func (s *story) close() {
	for _, car := range []*vehicle.Vehicle{s.car, s.clone, s.visitor} {
		if car != nil {
			_ = car.Close()
		}
	}
	if s.stack != nil {
		s.stack.Close()
	}
}

// refused narrates an expected refusal.
func (s *story) refused(what string, err error, want problem.Code) error {
	if !errors.Is(err, want) {
		return errors.Join(fmt.Errorf("%s was not refused as %s", what, string(want)), err)
	}
	s.say("%s is refused: %v", what, err)
	return nil
}

// inOneSlot runs do again if it fails because a pseudonym's slot ended under it.
func (s *story) inOneSlot(do func() error) error {
	slot := time.Now().Unix() / s.home.Domain.Slot()
	if err := do(); err == nil || time.Now().Unix()/s.home.Domain.Slot() == slot {
		return err
	}
	return do()
}

func (s *story) start() (err error) {
	if s.stack, err = start(s.ctx, s.options); err != nil {
		return err
	}
	s.say("%d functions opened their keys through KMS. Redis: %s. Store: %s.", len(s.stack.Authorities), s.stack.Redis, s.stack.Spanner)
	s.home, err = s.stack.Open(s.ctx, s.client, "a", nil)
	return err
}

func (s *story) enrol() (err error) {
	dir, copied := filepath.Join(s.dir, "car"), filepath.Join(s.dir, "clone")
	if s.car, err = vehicle.Create(dir, s.client); err != nil {
		return err
	}
	if err := s.home.Enrol(s.ctx, s.car, carID, 1, nil); err != nil {
		return err
	}
	s.say("Its OEM vouched for %s, and the LTCA issued a long-term certificate.", carID)
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		return err
	}
	s.clone, err = vehicle.Open(copied, s.client)
	return err
}

func (s *story) refill() error {
	n, err := s.car.Refill(s.ctx, vehicle.Refill{For: 2 * time.Hour, PCA: "pca"})
	s.say("It got and checked %d pseudonyms, one for each %d minutes.", n, s.home.Domain.Slot()/60)
	return err
}

func (s *story) sign() error {
	return s.inOneSlot(func() (err error) {
		if s.message, err = s.car.Sign([]byte("Ice on the bridge"), 0); err != nil {
			return err
		}
		result, err := operator.Verify(s.ctx, s.home, s.message)
		if err != nil {
			return err
		}
		s.say("%q is from pseudonym %x, which names no vehicle.", result.Payload, result.Pseudonym.Serial)
		return s.keep(result.Pseudonym)
	})
}

// keep collects the files of --out.
func (s *story) keep(p *pseudonym.Pseudonym) error {
	status, err := s.car.Status()
	if err != nil {
		return err
	}
	if !bytes.Equal(status.Pseudonyms[0], p.Raw) {
		return problem.Expired
	}
	d := s.home.Domain
	s.files = map[string][]byte{"root.oer": d.Root().ITS.Raw, "pca.oer": p.PCA.ITS.Raw, "message.oer": s.message}
	for name, der := range map[string][]byte{"root.pem": d.Root().Certificate.Raw, "ltca.pem": d.LTCA().Keys[0].Certificate.Raw, "ltc.pem": status.LTC} {
		s.files[name] = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	}
	for i, certificate := range status.Pseudonyms {
		s.files[fmt.Sprintf("pseudonym-%03d.oer", i)] = certificate
	}
	return nil
}

func (s *story) sybil() error {
	_, err := s.clone.Refill(s.ctx, vehicle.Refill{})
	return s.refused("The clone", err, problem.Overlap)
}

func (s *story) learned() error {
	_, p, err := pseudonym.OfMessage(s.message, s.home.Trust.Set())
	if err != nil {
		return err
	}
	for _, id := range []string{"a/ltca", "a/pca", "a/ra"} {
		tables, err := s.stack.Authorities[id].Tables(s.ctx)
		if err != nil {
			return err
		}
		var all []byte
		for _, rows := range tables {
			for _, row := range rows {
				all = slices.Concat(all, row["Record"].Bytes)
			}
		}
		s.say("%-6s  vehicles: %d, tickets: %d, batches: %d; holds the car's ID: %t; the pseudonym's serial: %t", id,
			len(tables["Vehicles"]), len(tables["Tickets"]), len(tables["Batches"]), bytes.Contains(all, []byte(carID)), bytes.Contains(all, p.Serial[:]))
	}
	return nil
}

func (s *story) roam() error {
	abroad, err := s.home.At(s.ctx, "b")
	if err != nil {
		return err
	}
	if s.visitor, err = vehicle.Create(filepath.Join(s.dir, "visitor"), s.client); err != nil {
		return err
	}
	if err := abroad.Enrol(s.ctx, s.visitor, visitorID, 1, nil); err != nil {
		return err
	}
	n, err := s.visitor.Refill(s.ctx, vehicle.Refill{Domain: "a", Listed: true})
	s.say("It traded its home ticket at a's LTCA and got %d pseudonyms of a, as a local would.", n)
	return err
}

func (s *story) report() error {
	return s.inOneSlot(func() error {
		verdict, err := s.visitor.Report(s.ctx, s.message, "the bridge is dry")
		if err != nil || !verdict.GetValid() {
			return errors.Join(err, fmt.Errorf("the verdict is %v", verdict))
		}
		s.say("The RA validated the pseudonym against its ticket, and learned no identity.")
		return nil
	})
}

func (s *story) resolve() error {
	reply, err := operator.Resolve(s.ctx, s.home, s.message, "false hazard warning")
	if err != nil {
		return err
	}
	proven, err := evidence.Verify(reply.GetEvidence(), s.home.Domain.Root())
	if err == nil {
		s.say("The evidence, checked with only the root certificate, names %s.", proven.ID)
	}
	return err
}

func (s *story) revoke() error {
	jobs, err := operator.Revoke(s.ctx, s.home, s.message, "false hazard warning")
	if err != nil || jobs[0].GetState() != wire.JobState_JOB_STATE_DONE {
		return errors.Join(err, fmt.Errorf("the revocation is not done: %v", jobs))
	}
	s.say("%d authorities acknowledged the revocation.", len(jobs[0].GetDeliveries()))
	err = s.inOneSlot(func() error {
		message, err := s.car.Sign([]byte("Ice on the bridge"), 0)
		if err == nil {
			_, err = operator.Verify(s.ctx, s.home, message)
		}
		return s.refused("Its message", err, problem.Revoked)
	})
	if err != nil {
		return err
	}
	_, err = s.car.Refill(s.ctx, vehicle.Refill{})
	return s.refused("Its refill", err, problem.Revoked)
}
