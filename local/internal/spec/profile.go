package spec

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/language"

	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/wire"
)

// maxBitmap is IEEE 1609.2's bound on a bitmap SSP.
const maxBitmap = 31

// Profile reads a profile's file.
func Profile(f *jsonfile.File) (*wire.Profile, error) { return profile(f.Root), f.Err() }

func profile(v *jsonfile.Value) *wire.Profile {
	fields := v.Fields("strict", "permissions", "countries", "circle")
	p := &wire.Profile{Strict: fields["strict"].Bool()}
	for _, item := range fields["permissions"].List() {
		next := permission(item)
		if slices.ContainsFunc(p.Permissions, func(earlier *wire.Permission) bool { return earlier.GetPsid() == next.GetPsid() }) {
			item.Failf("PSID %d is listed twice, and receivers would differ on which counts", next.GetPsid())
		}
		p.Permissions = append(p.Permissions, next)
	}
	if len(p.Permissions) == 0 {
		fields["permissions"].Failf(`a pseudonym needs at least one, such as {"psid": "CAM", "ssp": "01fffc"}`)
	}
	for _, item := range fields["countries"].List() {
		code, err := parseCountry(item.Word())
		if item.Check(err); slices.Contains(p.Countries, code) {
			item.Failf("%s is listed twice", listing.Country(code))
		}
		p.Countries = append(p.Countries, code)
	}
	if v := fields["circle"]; v.Given() {
		if p.Circle = circle(v); len(p.Countries) > 0 {
			v.Failf("a region is countries or a circle, not both")
		}
	}
	return p
}

// permission takes a bare PSID too.
func permission(v *jsonfile.Value) *wire.Permission {
	p, psid := new(wire.Permission), v
	if v.IsObject() {
		fields := v.Fields("psid", "ssp", "opaque")
		psid, p.Opaque = fields["psid"], fields["opaque"].Bool()
		ssp, err := parseSSP(fields["ssp"].Text(), p.Opaque)
		if fields["ssp"].Check(err); len(ssp) > maxBitmap && !p.Opaque {
			fields["ssp"].Failf("a bitmap has at most %d bytes, and this has %d", maxBitmap, len(ssp))
		}
		p.Ssp = ssp
	}
	number, err := ieee1609dot2.ParsePSID(psid.Required().Word())
	psid.Check(err)
	p.Psid = number
	return p
}

var (
	markedHex = regexp.MustCompile(`^(?i)0x([0-9a-f]{2})+$|^(0x)?[0-9a-f]{2}([ :,-]+(0x)?[0-9a-f]{2})+$`)
	marks     = regexp.MustCompile(`(?i)0x|[ :,-]`)
	plainHex  = regexp.MustCompile(`^(?i)([0-9a-f]{2})+$`)
	nearlyHex = regexp.MustCompile(`^(?i)(0x.*|[0-9a-f]+|[0-9a-foli-]{6,})$|[ :,]`)
)

// parseSSP tells hex from base64, which the first release took. A bitmap's first byte is its
// version, a small number: in hex it begins with 0, and in base64 with A.
func parseSSP(text string, opaque bool) ([]byte, error) {
	bare, isBase64 := strings.CutPrefix(text, "base64:")
	switch {
	case text == "":
		return nil, nil
	case markedHex.MatchString(text), plainHex.MatchString(text) && (len(text)%4 != 0 || text[0] == '0' && !opaque):
		return hex.DecodeString(marks.ReplaceAllString(text, ""))
	case isBase64, strings.HasSuffix(text, "="), !opaque && text[0] == 'A' && len(text)%4 == 0 && text != strings.ToUpper(text):
	case plainHex.MatchString(text):
		asBase64, _ := fromBase64(text)
		return nil, fmt.Errorf(`%.70q is %.70s as hex and %.35x as base64: begin it with "0x" or "base64:"`, text, strings.ToLower(text), asBase64)
	case nearlyHex.MatchString(text), text[0] == '0' && !opaque:
		return nil, fmt.Errorf(`%.70q is not hex, two digits a byte, such as "01fffc"; if it is base64, begin it with "base64:"`, text)
	}
	return fromBase64(bare)
}

func fromBase64(text string) ([]byte, error) {
	b, err := base64.RawStdEncoding.Strict().DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "=")))
	if err != nil {
		return nil, fmt.Errorf(`%.70q is neither hex, such as "01fffc", nor base64`, text)
	}
	return b, nil
}

// parseCountry gives the UN M.49 code for itself, or for ISO 3166's letters.
func parseCountry(text string) (uint32, error) {
	region, err := language.ParseRegion(text)
	if number, notNumber := strconv.Atoi(text); notNumber == nil {
		region, err = language.EncodeM49(number)
	} else if strings.EqualFold(text, "UK") {
		region, err = language.ParseRegion("GB")
	}
	// M.49 leaves the codes from 900 on to its users.
	if code := region.M49(); err != nil || !region.IsCountry() || code == 0 || code >= 900 || region.Canonicalize() != region {
		return 0, fmt.Errorf(`%.40q is no country: give its ISO 3166 letters, such as "DE", or its UN M.49 code, such as 276, which is not its dialling code`, text)
	}
	return uint32(region.M49()), nil
}

func circle(v *jsonfile.Value) *wire.Circle {
	const perDegree = 1e7
	fields := v.Fields("latitude", "longitude", "radius_metres")
	latitude, longitude := fields["latitude"].Required().Number(), fields["longitude"].Required().Number()
	// The first release's unit is taken only where both are whole, neither could be degrees, and they are a degree from (0, 0).
	isOld := func(n float64) bool { return n == math.Trunc(n) && (n == 0 || math.Abs(n) > 180) }
	if isOld(latitude) && isOld(longitude) && max(math.Abs(latitude), math.Abs(longitude)) >= perDegree {
		latitude, longitude = latitude/perDegree, longitude/perDegree
		v.Warnf("its numbers are taken as tenths of a microdegree, so as %.7f°, %.7f°; degrees are safer", latitude, longitude)
	}
	centre, err := ieee1609dot2.PointAt(latitude, longitude)
	if blamed := fields["longitude"]; err != nil {
		if math.Abs(latitude) > 90 {
			blamed = fields["latitude"]
		}
		blamed.Failf("give both in degrees: a latitude from -90 to 90, such as 48.137, and a longitude from -180 to 180")
	}
	return &wire.Circle{Latitude: centre.Latitude, Longitude: centre.Longitude, RadiusMetres: fields["radius_metres"].Required().Whole(1, math.MaxUint16)}
}
