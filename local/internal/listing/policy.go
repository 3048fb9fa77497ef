package listing

import (
	"fmt"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/language/display"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Country names one by its UN M.49 code.
func Country(code uint32) string {
	region, err := language.EncodeM49(int(code))
	if err != nil {
		return fmt.Sprintf("no known country (%d)", code)
	}
	return fmt.Sprintf("%s (%s, %d)", display.English.Regions().Name(region), region, code)
}

// Profile says, a line for each thing, what a profile gives a pseudonym.
func Profile(p *wire.Profile) []string {
	lines := []string{"compact, with a binaryId"}
	if p.GetStrict() {
		lines[0] = "strict, by ETSI TS 103 097"
	}
	for _, permission := range pseudonym.Permissions(p) {
		lines = append(lines, permission.String())
	}
	var places []string
	for _, code := range p.GetCountries() {
		places = append(places, Country(code))
	}
	switch c := p.GetCircle(); {
	case c != nil:
		latitude, longitude := ieee1609dot2.Point{Latitude: c.GetLatitude(), Longitude: c.GetLongitude()}.Degrees()
		return append(lines, fmt.Sprintf("valid within %d m of latitude %.7f°, longitude %.7f°", c.GetRadiusMetres(), latitude, longitude))
	case places != nil:
		return append(lines, "valid in "+strings.Join(places, ", "))
	}
	return append(lines, "valid anywhere")
}

func lastProfile(d *trust.Domain) *wire.Profile {
	profiles := d.Policy().GetProfiles()
	return profiles[len(profiles)-1]
}

// policy says all but the profiles.
func policy(p *wire.Policy) string {
	seconds := func(n uint32) string {
		return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace((time.Duration(n) * time.Second).String())
	}
	return fmt.Sprintf("periods of %s, slots of %s, a quorum of %d, LTCs for %d days, records for %d days more, lists fresh for %s",
		seconds(p.GetPeriodSeconds()), seconds(p.GetSlotSeconds()), p.GetQuorum(), p.GetLtcDays(), p.GetRetentionDays(), seconds(p.GetCrlSeconds()))
}
