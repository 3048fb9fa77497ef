package tables

import (
	"context"
	"time"

	"github.com/vpkiaas/vpki/shared/store"
	"github.com/vpkiaas/vpki/shared/ticket"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Trade is a foreign ticket, with the native one that it was traded for. One that
// was revoked before it could be traded has none.
type Trade struct {
	HomeKey                []byte
	HomeDomain             string
	Revoked                bool
	Fingerprint, TicketKey []byte
	End                    int64
	KeepUntil              time.Time
}

// Trades lets a foreign ticket be traded once.
var Trades = store.Table[Trade]{Name: "Trades", Columns: func(t *Trade) []store.Column {
	return []store.Column{
		store.BytesColumn("HomeTicketKey", &t.HomeKey), store.StringColumn("HomeDomain", &t.HomeDomain), store.BoolColumn("Revoked", &t.Revoked),
		store.BytesColumn("Fingerprint", &t.Fingerprint), store.BytesColumn("TicketKey", &t.TicketKey),
		store.IntColumn("EndTime", &t.End), store.TimeColumn("KeepUntil", &t.KeepUntil),
	}
}}

// GetTrade returns a foreign ticket's row, or nil.
func GetTrade(ctx context.Context, r store.Reader, home *ticket.Ticket) (*Trade, error) {
	return Trades.First(ctx, r, store.At(store.Bytes(home.Key[:]), store.String(home.Domain())))
}

// TradesOf returns the rows of the tickets in a domain's orders, by ticket key.
func TradesOf(ctx context.Context, r store.Reader, domain string, orders []*wire.Order) (map[string]*Trade, error) {
	var keys store.Keys
	for _, order := range orders {
		keys.List = append(keys.List, store.Key{store.Bytes(order.GetTicketKey()), store.String(domain)})
	}
	trades := map[string]*Trade{}
	return trades, Trades.Scan(ctx, r, keys, 0, func(t *Trade) error { trades[string(t.HomeKey)] = t; return nil })
}

// AddTrade records that a request has traded a foreign ticket for a native one.
func AddTrade(d *trust.Domain, home *ticket.Ticket, fingerprint wire.Digest, native *ticket.Ticket) store.Write {
	return Trades.Insert(&Trade{
		HomeKey: home.Key[:], HomeDomain: home.Domain(), Fingerprint: fingerprint[:], TicketKey: native.Key[:], End: native.GetEnd(), KeepUntil: d.KeepUntil(home.GetEnd()),
	})
}
