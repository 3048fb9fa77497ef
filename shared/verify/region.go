package verify

import "github.com/vpkiaas/vpki/shared/ieee1609dot2"

// Placement says how a message's location lies to its certificates' regions.
type Placement string

const (
	// Anywhere is for a signer that no region binds.
	Anywhere Placement = "anywhere"
	// Inside means in every region of the chain.
	Inside Placement = "inside"
	// Outside passes only with AnyPlace.
	Outside Placement = "outside"
	// Unlocated is not checked: the header has no location. A CAM has its own in
	// the payload, which the application can hold against Certificate.Region.
	Unlocated Placement = "not_checked_no_location"
	// InCountries is not checked: the region is countries, which takes a map.
	InCountries Placement = "not_checked_countries"
)

func place(location *ieee1609dot2.Point, regions []*ieee1609dot2.Region) Placement {
	verdict := Anywhere
	for _, region := range regions {
		switch {
		case region.Identified != nil:
			verdict = InCountries
		case location == nil || !location.Known():
			return Unlocated
		default:
			if inside, _ := region.Contains(*location); !inside {
				return Outside
			}
			if verdict == Anywhere {
				verdict = Inside
			}
		}
	}
	return verdict
}
