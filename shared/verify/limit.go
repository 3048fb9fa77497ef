package verify

import (
	"hash/maphash"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
)

// Limit is what a receiver allows the messages of one PSID.
type Limit struct {
	// Age is the longest time from a message's generation to its arrival.
	Age time.Duration
	// Repeats lets the same message pass more than once.
	Repeats bool
}

// DefaultLimit allows a CAM 2 s and any other message 10 minutes, and no repeats.
func DefaultLimit(psid uint32) Limit {
	if psid == ieee1609dot2.CAM {
		return Limit{Age: 2 * time.Second}
	}
	return Limit{Age: 10 * time.Minute}
}

// remembered is how many messages of one signer and PSID a receiver can tell
// from their replays. Older ones than those are refused.
const remembered = 64

// history is the latest messages of one signer and PSID.
type history struct {
	psid  uint32
	marks []mark
	// forgotten is the generation time of the latest message that has no mark.
	forgotten int64
}

// mark knows a message by what was signed, since anyone can alter a signature
// so that it still verifies.
type mark struct {
	generated int64
	hash      uint64
}

var markSeed = maphash.MakeSeed()

func (h *history) admit(m *ieee1609dot2.Message) error {
	next, oldest := mark{m.Generated.UnixMicro(), maphash.Bytes(markSeed, m.ToBeSigned())}, 0
	if next.generated <= h.forgotten {
		return problem.Replayed.Withf("the message is older than its signer's last %d, and cannot be told from a replay", remembered)
	}
	for i, seen := range h.marks {
		if seen == next {
			return problem.Replayed.Withf("the message has been heard before")
		}
		if seen.generated < h.marks[oldest].generated {
			oldest = i
		}
	}
	if len(h.marks) < remembered {
		h.marks = append(h.marks, next)
		return nil
	}
	h.forgotten, h.marks[oldest] = max(h.forgotten, h.marks[oldest].generated), next
	return nil
}
