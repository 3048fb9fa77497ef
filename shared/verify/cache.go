package verify

import (
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// maxWanted is how many certificates one message asks for.
const maxWanted = 8

// cache holds signers by digest. Each of its three parts has its own bound, so
// no flood of certificates, made up or genuine, pushes out a neighbour that talks.
type cache struct {
	mu sync.Mutex
	// A signer is seen once it has signed a message, and active once two of its
	// messages have been accepted.
	seen, active *simplelru.LRU[ieee1609dot2.HashedID8, *signer]
	// digests has the digest of each of those signers, by its certificate's content.
	digests map[wire.Digest]ieee1609dot2.HashedID8
	// refused keeps the receiver from asking again for what it does not trust.
	refused *simplelru.LRU[ieee1609dot2.HashedID8, refusal]
	wanted  []ieee1609dot2.HashedID8
}

// refusal is why a certificate was not kept, under some directories.
type refusal struct {
	set *trust.Set
	err error
}

func newCache(capacity int) *cache {
	c := &cache{digests: map[wire.Digest]ieee1609dot2.HashedID8{}}
	c.seen = newLRU(capacity, c.dropped)
	c.active = newLRU(capacity, c.dropped)
	c.refused = newLRU[refusal](capacity, nil)
	return c
}

func newLRU[V *signer | refusal](capacity int, dropped func(ieee1609dot2.HashedID8, V)) *simplelru.LRU[ieee1609dot2.HashedID8, V] {
	lru, _ := simplelru.NewLRU(max(1, capacity), dropped) // It refuses only a size below 1.
	return lru
}

// dropped forgets the digest of a signer that has left one part of the cache, unless it is in the other.
func (c *cache) dropped(id ieee1609dot2.HashedID8, s *signer) {
	if c.digests[s.content] == id && c.peek(id) == nil {
		delete(c.digests, s.content)
	}
}

// find changes nothing, since anyone can send a digest.
func (c *cache) find(id ieee1609dot2.HashedID8) *signer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peek(id)
}

func (c *cache) peek(id ieee1609dot2.HashedID8) *signer {
	s, found := c.active.Peek(id)
	if !found {
		s, _ = c.seen.Peek(id)
	}
	return s
}

// keep takes a signer that has signed a message. If another goroutine was first,
// it returns that one's, so that each signer has one history.
//
// A certificate that verifies under (r, s) also does under (r, n-s), and has another
// digest then. The cache refuses the second, or one vehicle would count as two.
func (c *cache) keep(s *signer) (*signer, error) {
	content := wire.Hash("certificate's content", s.certificate.Issuer[:], s.certificate.ToBeSigned())
	c.mu.Lock()
	defer c.mu.Unlock()
	id := s.certificate.HashedID8()
	held := c.peek(id)
	if held != nil && held.certificate.Equal(s.certificate) && (held.pseudonym == nil) == (s.pseudonym == nil) {
		return held, nil
	}
	if first, known := c.digests[content]; known && first != id {
		return nil, problem.NotPermitted.Withf("the certificate has been heard with another signature, as %s", first)
	}
	s.content = content
	c.active.Remove(id)
	c.seen.Add(id, s)
	c.digests[content] = id
	return s, nil
}

// accept notes a message that has passed all else, unless it is a replay.
func (c *cache) accept(s *signer, m *ieee1609dot2.Message, repeats bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !repeats {
		i := slices.IndexFunc(s.histories, func(h history) bool { return h.psid == m.PSID })
		if i < 0 {
			i, s.histories = len(s.histories), append(s.histories, history{psid: m.PSID})
		}
		if err := s.histories[i].admit(m); err != nil {
			return err
		}
	}
	if s.accepted {
		c.active.Add(m.SignerDigest, s)
		c.seen.Remove(m.SignerDigest)
	}
	s.accepted = true
	return nil
}

func (c *cache) refuse(id ieee1609dot2.HashedID8, why refusal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refused.Add(id, why)
}

// miss returns why a digest's certificate was refused under these directories.
// If it was not, and the sender is near, the certificate is wanted.
func (c *cache) miss(id ieee1609dot2.HashedID8, set *trust.Set, near bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if why, found := c.refused.Peek(id); found && why.set == set {
		return why.err
	}
	if near && !slices.Contains(c.wanted, id) {
		c.wanted = append(c.wanted[max(0, len(c.wanted)+1-maxWanted):], id)
	}
	return nil
}

func (c *cache) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wanted = nil
	c.refused.Purge()
}

func (c *cache) takeWanted() (short []ieee1609dot2.HashedID3) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range c.wanted {
		if c.peek(id) == nil {
			short = append(short, id.Short())
		}
	}
	c.wanted = nil
	return short
}
