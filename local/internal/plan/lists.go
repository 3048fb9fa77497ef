package plan

import "math"

// How lists and directories are served and fetched.
const (
	// A vehicle asks for eight spans of an hour, and for the next eight every four hours.
	askedSeconds, askAgainSeconds = 8 * hour, 4 * hour
	pieceBytes, fullPieceBytes    = 150, 256 << 10
	entryBytes, strictEntryBytes  = 54, 8
	// A keeper checks the directory at its start, and then hourly.
	checkSeconds = hour
	// The CDN keeps a reply for so many seconds.
	pieceAge, directoryAge = 2, 60
)

// Assumptions. The CDN bills a reply's headers and body, and no handshake.
const (
	headerBytes = 400
	// caches is how many of the CDN's a fleet reaches. Each fills itself.
	caches = 50
)

// Lists is the traffic in revocation lists.
type Lists struct {
	Revocations float64 `json:"revocations_per_year"`
	// Updates are those of a vehicle, each to every PCA.
	Updates float64 `json:"updates_per_vehicle_day"`
	// Entries and TripBytes are what a vehicle downloads at the start of a trip.
	Entries   float64 `json:"entries_per_trip"`
	TripBytes float64 `json:"bytes_per_trip"`
	// Lookups at the CDN are for pieces and directories. Misses reach an authority.
	Lookups float64 `json:"cdn_lookups_per_second"`
	Misses  float64 `json:"cdn_misses_per_second"`
}

// flow is so many requests and bytes a second.
type flow struct{ requests, bytes float64 }

func (a flow) plus(b flow) flow { return flow{a.requests + b.requests, a.bytes + b.bytes} }

// missed is the part of a flow that the caches lack, if it is spread evenly
// over some URLs: after each miss, a cache answers for age seconds.
func (a flow) missed(urls, age float64) flow {
	share := 1 / (1 + a.requests/(urls*caches)*age)
	return flow{a.requests * share, a.bytes * share}
}

// fetches is what a fleet gets through the CDN.
type fetches struct {
	Lists
	served, pieceMisses, directoryMisses flow
}

func fetchesOf(f Fleet, s stock) (t fetches) {
	size, trips, pcas := float64(entryBytes), float64(f.Trips), float64(f.PCAs)
	if f.Strict {
		size = strictEntryBytes
	}
	revoked, fleet := f.Revocations/year, f.Vehicles/day
	t.Revocations, t.Updates, t.Entries = f.Revocations, trips+f.Updates, revoked*s.entrySeconds
	pages := pcas * max(1, math.Ceil(t.Entries*size/pcas/fullPieceBytes))
	t.TripBytes = t.Entries*size + pages*pieceBytes

	// A day has whole downloads, and updates with what was revoked while driving.
	whole := trips * math.Ceil(f.tripSeconds()/askAgainSeconds)
	news := f.Updates * revoked * s.entries * size * f.Hours * hour / t.Updates
	pieces := flow{requests: fleet * (whole*pages + f.Updates*pcas)}
	pieces.bytes = fleet*(whole*t.TripBytes+f.Updates*pcas*pieceBytes+news) + pieces.requests*headerBytes
	// A URL names the hour in which its vehicle set out, and the last revocation that it knows.
	firsts := 1 + math.Ceil(min(f.tripSeconds(), askAgainSeconds)/hour)
	t.pieceMisses = pieces.missed(pages+firsts*(pcas+revoked*f.Fresh.Seconds()), pieceAge)

	// All vehicles hold the same directory, and so check it at one URL. The answer has no body.
	checks := flow{requests: fleet * trips * math.Ceil(f.tripSeconds()/checkSeconds)}
	checks.bytes = checks.requests * headerBytes
	t.directoryMisses = checks.missed(1, directoryAge)
	t.served = pieces.plus(checks)
	t.Lookups, t.Misses = t.served.requests, t.pieceMisses.requests+t.directoryMisses.requests
	return t
}
