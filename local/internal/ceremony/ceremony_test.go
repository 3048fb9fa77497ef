package ceremony

import (
	"errors"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/sealed"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func operator(name string) *wire.Member {
	key := must(p256.Compress(must(sealed.Generate()).Private.Public()))
	return &wire.Member{Name: name, Role: wire.Role_ROLE_OPERATOR, PublicKey: key[:]}
}

// found makes a root with the domain "north".
func found(t *testing.T) (*Ceremony, *emulator.KMS) {
	service := must(emulator.StartKMS())
	t.Cleanup(service.Close)
	kms, key := must(sealed.Dial(t.Context(), service.Endpoint())), service.CreateKey("all")
	t.Cleanup(func() { _ = kms.Close() })
	c := At(t.TempDir(), kms, time.Now)
	spec := DomainSpec{Name: "north", RootKMSKey: key, Policy: DefaultPolicy(), Members: []*wire.Member{operator("one"), operator("two")}}
	for _, role := range []wire.Role{wire.Role_ROLE_LTCA, wire.Role_ROLE_PCA, wire.Role_ROLE_RA} {
		spec.Authorities = append(spec.Authorities, AuthoritySpec{Name: trust.RoleName(role), Role: role, URL: "https://north.example", TicketURL: "https://tickets.example", KMSKey: key})
	}
	return must(c, c.Found(t.Context(), spec)), service
}

func TestARefusedChangeLeavesTheDirectoryAlone(t *testing.T) {
	c, service := found(t)
	ctx, offer := t.Context(), must(c.Offer("north"))
	twin := must(c.Domain("north")).Directory.GetMembers()[0]
	changes := map[string]error{
		"would have no PCA":       c.Evict(ctx, "north", "pca", 0),
		"rotate first":            c.Evict(ctx, "north", "ltca", 1),
		"would have 1 operators":  c.Retire(ctx, "north", "one"),
		"no serving member":       c.Retire(ctx, "north", "three"),
		"a key of its own":        c.AddMember(ctx, "north", &wire.Member{Name: "three", Role: twin.GetRole(), PublicKey: twin.GetPublicKey()}),
		"not overwritten":         c.AddPCA(ctx, "north", "ra", "https://p.example", service.CreateKey("all")),
		"must be https://":        c.AddPCA(ctx, "north", "pca-2", "http://p.example", service.CreateKey("all")),
		"KMS could not encrypt":   c.AddPCA(ctx, "north", "pca-2", "https://p.example", "projects/p/locations/l/keyRings/r/cryptoKeys/absent"),
		"also named":              c.Trust(ctx, "north", offer),
		"is not https://":         c.Trust(ctx, "north", &wire.Peer{Domain: "south", Url: "south.example", Root: offer.GetRoot()}),
		"root certificate":        c.Trust(ctx, "north", &wire.Peer{Domain: "south", Url: "https://south.example"}),
		"does not trust":          c.Distrust(ctx, "north", "south"),
		"not a UN M.49 country":   c.AddProfile(ctx, "north", &wire.Profile{Permissions: []*wire.Permission{{Psid: 36}}, Countries: []uint32{1000}}),
		`has no domain "nowhere"`: c.Publish(ctx, "nowhere"),
	}
	for want, err := range changes {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if d := must(c.Domain("north")); d.Directory.GetSerial() != 1 || len(must(c.Deployment("north")).Authorities) != 3 {
		t.Errorf("the directory has serial %d", d.Directory.GetSerial())
	}
}

func TestAFailedKMSCallLosesNoKey(t *testing.T) {
	c, service := found(t)
	for _, fault := range []emulator.Fault{emulator.Lost, emulator.Applied} {
		service.SetFault(func(method string) emulator.Fault {
			if method == "Encrypt" {
				return fault
			}
			return emulator.None
		})
		if c.RotateRoot(t.Context()) == nil || c.Reseal(t.Context()) == nil || c.Rotate(t.Context(), "north", "pca", time.Now()) == nil {
			t.Fatal("a ceremony succeeded without KMS")
		}
	}
	service.SetFault(nil)
	if err := errors.Join(c.Reseal(t.Context()), c.Publish(t.Context(), "north")); err != nil || len(must(c.Domain("north")).Roots) != 1 {
		t.Fatal(err)
	}
}

func TestOnlyTheNewestRootAndItsSuccessorsSign(t *testing.T) {
	c, _ := found(t)
	first, retired := must(c.Domain("north")), must(c.sit(t.Context()))
	must(0, c.RotateRoot(t.Context()))
	second := must(first.Successor(must(c.Domain("north")).Signed))

	// The retired root signs a later directory, without its successor.
	fork := proto.CloneOf(first.Directory)
	fork.Serial = 9
	if _, err := second.Successor(must(wire.Signer{Key: retired.key.Private}.Sign(fork))); !errors.Is(err, problem.DirectoryForged) {
		t.Errorf("the retired root's directory: %v", err)
	}

	// The LTCA, itself a CA under the root, passes its certificate off as a link.
	ltca := must(c.kms.Open(t.Context(), retired.Keys["north/ltca"].Owner, retired.Keys["north/ltca"].Sealed[0]))
	its := must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{Name: "x", NotBefore: time.Now(), Lifetime: time.Hour, ChainLength: 2, PublicKey: &ltca.Private.PublicKey}, nil, ltca.Private))
	own := first.LTCA().Keys[0].Certificate.Raw
	fork.Roots = append(fork.Roots, &wire.Root{Certificate: own, ItsCertificate: its.Raw, Link: own})
	if _, err := first.Successor(must(wire.Signer{Key: ltca.Private}.Sign(fork))); err == nil || !strings.Contains(err.Error(), "does not make it a root") {
		t.Errorf("the LTCA's directory: %v", err)
	}
}
