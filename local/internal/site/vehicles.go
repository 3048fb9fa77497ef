package site

import (
	"context"
	"fmt"

	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Vehicles passes on up to limit of those that an OEM or an operator may see, or all for 0, and leaves the next cursor in the request.
func (s *Site) Vehicles(ctx context.Context, signer wire.Signer, request *wire.VehiclesRequest, limit uint32, add func(*wire.Vehicle) error) (n uint32, _ error) {
	for {
		if limit > 0 {
			request.Limit = limit - n
		}
		page, err := transport.Call(ctx, s.Client, s.Domain.LTCA(), wire.RouteVehicles, signer, request)
		if err != nil {
			return n, err
		}
		for _, v := range page.GetVehicles() {
			if err := add(v); err != nil {
				return n, err
			}
			n++
		}
		if request.Cursor = page.GetCursor(); len(request.Cursor) == 0 || limit > 0 && n >= limit {
			return n, nil
		}
	}
}

// MostHolders bounds the vehicles whose keys are compared. The LTCA has no index of keys,
// so they are listed.
const MostHolders = 100_000

// Holders has the IDs of an OEM's registered vehicles, by key.
type Holders map[string]string

// Holders lists them, and says whether those are all.
func (s *Site) Holders(ctx context.Context, oem wire.Signer) (h Holders, all bool, _ error) {
	h, request := Holders{}, new(wire.VehiclesRequest)
	_, err := s.Vehicles(ctx, oem, request, MostHolders, func(v *wire.Vehicle) error {
		h[string(v.GetPublicKey())] = v.GetId()
		return nil
	})
	return h, len(request.GetCursor()) == 0, err
}

// Check refuses a key that is another vehicle's. Revoking either would leave it the other.
func (h Holders) Check(id string, key []byte) error {
	if holder, taken := h[string(key)]; taken && holder != id {
		return fmt.Errorf("%q has the key of the registered vehicle %q, and each needs its own", id, holder)
	}
	return nil
}
