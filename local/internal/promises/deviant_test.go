package promises_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"math/big"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/crl"
	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

func actAs(t testing.TB, w *stacktest.World, id string) wire.Signer {
	return must(w.Authorities[id].Signer(t.Context()))
}

func unpack[M proto.Message](signed *wire.Signed) M {
	m := wire.New[M]()
	return must(m, signed.Unpack(m))
}

func TestEvidenceNamesTheDeviantAuthority(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{})
	s, ctx := w.Site(t, "a"), t.Context()
	pca, ltca, set := actAs(t, w, "a/pca"), actAs(t, w, "a/ltca"), s.Trust.Set()
	resolve := func(id string) (*wire.Evidence, *vehicle.Vehicle) {
		car, _ := w.Car(t, "a", id)
		must(car.Refill(ctx, vehicle.Refill{}))
		return must(operator.Resolve(ctx, s, must(car.Sign([]byte("x"), 0)), "why")).GetEvidence(), car
	}
	honest, car := resolve("victim")
	other, _ := resolve("other")
	statement, account := unpack[*wire.PseudonymOpening](honest.GetPseudonymOpening()), unpack[*wire.TicketOpening](honest.GetTicketOpenings()[0])
	genuine, ltc := must(ticket.Parse(statement.GetTicket())), must(x509.ParseCertificate(account.GetRequest().GetCertificate()))
	form := must(pseudonym.NewForm(set.PCAs()[0].Keys[0], 1))

	// The forger has a holder key of its own, and a key derived from it.
	holder, holderKey := newKey()
	own := &wire.Opening{Authority: "pca", HolderKey: holderKey[:], Kind: derived, Random: wire.Random(32)}
	key := must(p256.DerivePrivate(holder.Key.(*ecdsa.PrivateKey), pseudonym.Tweak(holderKey, statement.GetShare())))
	forge := func(signed *wire.Signed, opening *wire.Opening, shift int64, o *wire.TicketOpening) *wire.Evidence {
		at := must(ticket.Parse(signed))
		at.Start += shift
		draft := form.Draft(at, wire.Digest{}, []p256.PublicKey{must(p256.Compress(key.Public()))}, func(int) pseudonym.Locator { return pseudonym.Locator{} })[0]
		signature, random := must(p256.Sign(pca.Key, form.Digest(draft))), pseudonym.Random(wire.Digest{}, 0)
		p := must(pseudonym.Parse(form.AppendCertificate(nil, draft, (*[64]byte)(&signature)), set))
		e := proto.CloneOf(honest)
		e.Message = must(ieee1609dot2.SignMessage([]byte("lie"), 32, p.NotBefore, p.Certificate, key))
		e.PseudonymOpening = must(pca.Sign(&wire.PseudonymOpening{Pseudonym: p.Digest[:], Ticket: signed, Opening: opening, Random: random[:], Share: statement.GetShare()}))
		e.TicketOpenings[0] = must(ltca.Sign(o))
		return e
	}
	// invent has the LTCA give the forger a ticket that points at an LTC.
	invent := func(to *x509.Certificate, signer *wire.Signer, shift int64) *wire.Evidence {
		o, invented := proto.CloneOf(account), proto.CloneOf(genuine.Ticket)
		invented.Binding, invented.IdentifiableKey = ticket.Binding("a", ticket.Inner(own)), ticket.ForLTC(to, genuine.GetStart(), genuine.GetEnd(), o.GetRandom())
		if o.Ticket = must(ltca.Sign(invented)); signer != nil {
			o.Request = must(signer.SignFor("a/ltca", &wire.TicketRequest{Binding: invented.GetBinding(), Start: invented.GetStart(), End: invented.GetEnd()}, nil, 0))
		}
		return forge(o.GetTicket(), own, shift, o)
	}
	fake := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, &x509.Certificate{Subject: ltc.Subject}, s.Domain.LTCA().Keys[0].Certificate, holder.Key.Public(), ltca.Key))))
	otherTicket, otherLTC := proto.CloneOf(honest), proto.CloneOf(honest)
	pointed, swapped := unpack[*wire.PseudonymOpening](other.GetPseudonymOpening()), unpack[*wire.TicketOpening](other.GetTicketOpenings()[0])
	pointed.Pseudonym, swapped.Ticket = statement.GetPseudonym(), genuine.Signed
	otherTicket.PseudonymOpening, otherLTC.TicketOpenings[0] = must(pca.Sign(pointed)), must(ltca.Sign(swapped))
	ticketless := forge(must(pca.Sign(genuine.Ticket)), own, 0, account)

	for _, c := range []struct {
		e             *wire.Evidence
		culprit, says string
	}{
		{ticketless, "a/pca", "no ticket"},
		{invent(ltc, nil, 7200), "a/pca", "outside"},
		{otherTicket, "a/pca", "not issued for"},
		{forge(genuine.Signed, statement.GetOpening(), 0, account), "a/pca", "does not derive"},
		{invent(ltc, nil, 0), "a/ltca", "never asked"},
		{otherLTC, "a/ltca", "not issued to"},
		{invent(fake, &wire.Signer{Key: holder.Key, Certificate: fake.Raw}, 0), "a/ltca", "voucher"},
	} {
		_, err := evidence.Verify(c.e, s.Domain.Root())
		if fault, ok := errors.AsType[*evidence.Fault](err); !ok || fault.Culprit != c.culprit || !strings.Contains(fault.Detail, c.says) {
			t.Errorf("got %v, want %s for %q", err, c.culprit, c.says)
		}
	}
	if verdict := must(operator.Validate(ctx, s, ticketless.GetMessage())).GetVerdict(); verdict.GetCulprit() != "a/pca" {
		t.Errorf("the RA's verdict on a pseudonym without a ticket is %v", verdict)
	}

	t.Run("twice for a slot", func(t *testing.T) {
		b, a := enrol(t, w, "twice"), w.Authorities["a/pca"]
		o := b.order("pca", derived)
		signed := must(b.ticket(o)).GetTicket()
		for _, culprit := range []string{"", "a/pca"} {
			request := o.batchRequest(signed)
			certificate := must(ieee1609dot2.ParseCertificate(must(b.batch(o, request)).GetPseudonyms()[0]))
			key := must(p256.DerivePrivate(o.holder.Key.(*ecdsa.PrivateKey), pseudonym.Tweaks(p256.PublicKey(o.opening.GetHolderKey()), request.GetSeed(), 1)[0]))
			if verdict := must(operator.Validate(ctx, s, must(ieee1609dot2.SignMessage(nil, 32, w.Now(), certificate, key)))).GetVerdict(); verdict.GetCulprit() != culprit {
				t.Errorf("the verdict is %v", verdict)
			}
			write(t, a, store.Write{Op: store.Delete, Table: "Batches", Keys: store.At(store.Bytes(must(ticket.Parse(signed)).Key[:]))})
			must(0, a.Redis.Flush(ctx))
		}
	})

	t.Run("only the RA, and only with a warrant", func(t *testing.T) {
		ra, operators := actAs(t, w, "a/ra"), s.Signers(wire.Role_ROLE_OPERATOR)
		draft := func(action wire.Action, key []byte, lasts time.Duration, signers int) *wire.SignedWarrant {
			file := must(warrant.ForTicket(action, &wire.TicketName{Domain: "a", Key: key}, "why", w.Now().Add(lasts)))
			for _, o := range operators[:signers] {
				must(0, warrant.Sign(file, o))
			}
			return file.GetWarrant()
		}
		const resolve, revoke = wire.Action_ACTION_RESOLVE, wire.Action_ACTION_REVOKE
		logLength := func() int {
			entries, _, err := operator.Log(ctx, s, "ltca")
			return len(must(entries, err))
		}
		key, logged := genuine.Key[:], logLength()
		good, altered := draft(resolve, key, time.Hour, 2), draft(resolve, key, time.Hour, 0)
		altered.Signatures = good.GetSignatures()
		for _, c := range []struct {
			from    wire.Signer
			warrant *wire.SignedWarrant
			code    problem.Code
		}{
			{pca, good, problem.Forbidden}, {ra, nil, problem.WarrantMissing}, {ra, altered, problem.WarrantAltered},
			{ra, draft(resolve, key, -time.Hour, 2), problem.WarrantExpired}, {ra, draft(resolve, key, time.Hour, 1), problem.WarrantUndersigned},
			{ra, draft(revoke, key, time.Hour, 2), problem.WarrantMismatch}, {ra, draft(resolve, wire.Random(32), time.Hour, 2), problem.WarrantMismatch},
		} {
			_, err := transport.Call(ctx, w.Client, s.Domain.LTCA(), wire.RouteOpenTicket, c.from, &wire.OpenTicketRequest{TicketKey: key, Warrant: c.warrant})
			want(t, err, c.code)
		}
		for code, signed := range map[problem.Code]*wire.SignedWarrant{problem.WarrantMissing: nil, problem.WarrantMismatch: good, problem.WarrantUndersigned: draft(revoke, key, time.Hour, 1)} {
			_, err := transport.Call(ctx, w.Client, s.Domain.LTCA(), wire.RouteBlock, ra, &wire.BlockRequest{Warrant: signed})
			want(t, err, code)
		}
		if n := logLength(); n != logged {
			t.Errorf("the LTCA's log grew from %d to %d", logged, n)
		}
	})

	t.Run("the twin is the same pseudonym", func(t *testing.T) {
		p := must(car.Current())
		raw := slices.Clone(p.Certificate.Raw)
		half := raw[len(raw)-32:]
		new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(half)).FillBytes(half)
		message := must(ieee1609dot2.SignMessage(nil, 32, w.Now(), must(ieee1609dot2.ParseCertificate(raw)), p.Key))
		if verdict := must(operator.Validate(ctx, s, message)).GetVerdict(); !verdict.GetValid() {
			t.Errorf("the twin's verdict is %v", verdict)
		}
		must(operator.Revoke(ctx, s, honest.GetMessage(), "why"))
		_, err := operator.Verify(ctx, s, message)
		want(t, err, problem.Revoked)
	})

	t.Run("a large CRL is small, and does not go back", func(t *testing.T) {
		slot, now := w.Now().Unix()/300*300, w.Now()
		heap := func() int64 {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			return int64(m.HeapAlloc)
		}
		list := func(sequence uint64, n int) *wire.Signed {
			c := &wire.CRL{Version: wire.Version, Issuer: "a/pca", Sequence: sequence, ThisUpdate: slot, NextUpdate: slot + 900}
			for i := range n {
				c.Batches = crl.Batch{Cursor: pseudonym.First(wire.Hash("test", wire.Int(i))), Start: slot, Remaining: 2499}.Append(c.Batches)
			}
			return must(pca.Sign(c))
		}
		var shelf crl.Shelf
		before := heap()
		must(0, shelf.Add(list(2, 100_000), set, now))
		found := shelf.Of("a/pca").Contains(pseudonym.First(wire.Hash("test", wire.Int(7))).Next().Serial, slot+300)
		used := heap() - before
		if t.Logf("100,000 batches take %.1f MiB", float64(used)/(1<<20)); !found || used > 32<<20 {
			t.Errorf("found %t in %d bytes", found, used)
		}
		want(t, shelf.Add(list(1, 0), set, now), problem.RolledBack)
		lasting := &wire.CRL{Version: wire.Version, Issuer: "a/pca", Sequence: 1 << 60, ThisUpdate: slot, NextUpdate: slot + 901}
		want(t, shelf.Add(must(pca.Sign(lasting)), set, now), problem.Malformed)
	})

	t.Run("an evicted PCA's pseudonyms are rejected", func(t *testing.T) {
		must(operator.Verify(ctx, s, other.GetMessage()))
		must(0, errors.Join(w.AddPCA(ctx, "a", "pca-2"), w.Ceremonies["a"].Evict(ctx, "a", "pca", 0), w.Roll(ctx)))
		_, err := operator.Verify(ctx, w.Site(t, "a"), other.GetMessage())
		want(t, err, problem.Evicted)
	})
}
