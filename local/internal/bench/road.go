package bench

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

const (
	neighbours   = 64
	payloadBytes = 128
	tick         = 100 * time.Millisecond
)

// Road is a figure for each thing that a vehicle does with a whole CAM. Each of
// 64 neighbours sends ten a second, one of them with its certificate.
type Road struct {
	Sign    float64 `json:"sign"`
	Receive float64 `json:"receive"`
	// Verify is through Vehicle.Verify.
	Verify float64 `json:"verify"`
	// Burst is in bursts of 64, and Spoiled in bursts of which one signature is bad.
	Burst   float64 `json:"burst"`
	Spoiled float64 `json:"burst_with_one_bad"`
}

// road has real vehicles on a clock of its own, so that minutes of traffic take seconds.
type road struct {
	// now is zero while they enrol and refill, which takes the real time.
	now  time.Time
	cars []*vehicle.Vehicle
}

func (r *road) clock() time.Time {
	if r.now.IsZero() {
		return time.Now()
	}
	return r.now
}

func (r *road) add(ctx context.Context, s *site.Site, dir string) error {
	id := fmt.Sprint("road-", len(r.cars))
	car, err := vehicle.Create(filepath.Join(dir, id), transport.Client{Now: r.clock})
	if err != nil {
		return err
	}
	r.cars = append(r.cars, car)
	if err := s.Enrol(ctx, car, id, 1, nil); err != nil {
		return err
	}
	_, err = car.Refill(ctx, vehicle.Refill{For: 15 * time.Minute})
	return err
}

// cost returns the process's CPU time in µs for each message of some rounds. The
// first round, in which neighbours meet, is not counted.
func (r *road) cost(start time.Time, rounds int, round func(i int) error) (float64, error) {
	var before time.Duration
	for i := range rounds {
		r.now = start.Add(time.Duration(i) * tick)
		err := round(i)
		if i == 0 && err == nil {
			runtime.GC()
			before, err = ownCPU()
		}
		if err != nil {
			return 0, err
		}
	}
	after, err := ownCPU()
	return float64((after - before).Microseconds()) / float64((rounds-1)*neighbours), err
}

func (r *run) road(ctx context.Context) error {
	s, err := r.stack.Open(ctx, transport.Client{}, "a", nil)
	if err != nil {
		return err
	}
	way := new(road)
	defer func() {
		for _, car := range way.cars {
			_ = car.Close()
		}
	}()
	for range neighbours {
		if err := way.add(ctx, s, r.Stack.Dir); err != nil {
			return err
		}
	}

	slot, rounds := time.Duration(s.Domain.Slot())*time.Second, r.Pseudonyms/100
	start, payload, sent := time.Now().Truncate(slot).Add(slot), make([]byte, payloadBytes), make([][][]byte, rounds)
	each := func(verify func([]byte) error) func(int) error {
		return func(i int) (err error) {
			for _, message := range sent[i] {
				err = errors.Join(err, verify(message))
			}
			return err
		}
	}
	burst := func(car *vehicle.Vehicle, bad bool) func(int) error {
		return func(i int) error {
			messages, spoiled := slices.Clone(sent[i]), -1
			if bad && i > 0 {
				spoiled = i % neighbours
				messages[spoiled] = slices.Clone(messages[spoiled])
				messages[spoiled][len(messages[spoiled])-1] ^= 1
			}
			for j, verdict := range car.ReceiveBurst(messages) {
				if (verdict.Err != nil) != (j == spoiled) {
					return errors.Join(fmt.Errorf("message %d of a burst has the wrong verdict", j), verdict.Err)
				}
			}
			return nil
		}
	}
	for _, step := range []struct {
		to    *float64
		round func(int) error
	}{
		{&r.Road.Sign, func(i int) error {
			for _, car := range way.cars {
				message, err := car.Send(payload, vehicle.Sending{PSID: ieee1609dot2.CAM})
				if sent[i] = append(sent[i], message); err != nil {
					return err
				}
			}
			return nil
		}},
		{&r.Road.Receive, each(func(m []byte) error { _, err := way.cars[0].Receive(m); return err })},
		{&r.Road.Verify, each(func(m []byte) error { _, err := way.cars[1].Verify(m); return err })},
		{&r.Road.Burst, burst(way.cars[2], false)},
		{&r.Road.Spoiled, burst(way.cars[3], true)},
	} {
		if *step.to, err = way.cost(start, rounds, step.round); err != nil {
			return err
		}
	}
	return nil
}
