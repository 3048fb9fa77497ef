package testpki

import (
	"fmt"
	"testing"

	"github.com/vpkiaas/vpki/shared/evidence"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestWhatItIssuesResolves(t *testing.T) {
	for _, strict := range []bool{false, true} {
		for _, kind := range []wire.KeyKind{wire.KeyKind_KEY_KIND_DERIVED, wire.KeyKind_KEY_KIND_LISTED} {
			t.Run(fmt.Sprint(kind, " strict ", strict), func(t *testing.T) {
				home, abroad := NewDomain("a"), NewDomain("b")
				Join(home, abroad)
				abroad.RotateRoot()
				abroad.Rotate("pca")
				if strict {
					abroad.Publish(Strict)
				}
				car := home.Enrol("oem", "CAR")
				car.Renew()
				foreign := car.Ticket(abroad.LTCA(), 0, Now, Now+Period)
				native := abroad.Trade(foreign, abroad.Named("pca"), kind, Now, Now+Period)
				p := abroad.Batch(native, 2)[1]
				got, err := evidence.Verify(&wire.Evidence{
					Version: wire.Version, Directories: abroad.Set(home).Directories(), Message: p.Message("ice", p.Start),
					PseudonymOpening: abroad.Sign("pca", p.Account),
					TicketOpenings:   []*wire.Signed{abroad.Sign("ltca", native.Account), home.Sign("ltca", foreign.Account)},
				}, abroad.Owner.Root)
				if err != nil || got.ID != car.ID || got.Kind != kind || got.Pseudonym.Strict != strict {
					t.Errorf("got %+v, %v", got, err)
				}
			})
		}
	}
}
