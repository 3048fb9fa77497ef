package spec

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/jsonfile"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func readProfile(text []byte) (*wire.Profile, error) {
	f, err := jsonfile.Parse("p.json", text)
	if err != nil {
		return nil, err
	}
	return Profile(f)
}

func permitting(permissions string) string { return `{"permissions": [` + permissions + `]}` }

func within(region string) string { return `{"permissions": [36],` + "\n" + region + "}" }

func around(latitude, longitude string) string {
	return within(fmt.Sprintf(`"circle": {"radius_metres": 500, "latitude": %s, "longitude": %s}`, latitude, longitude))
}

func TestAProfileMeansWhatItsAuthorMeant(t *testing.T) {
	for want, texts := range map[string][]string{
		"PSID 36 (CAM), bitmap SSP 010000;": {
			permitting(`{"psid": 36, "ssp": "010000"}`), permitting(`{"psid": "CAM", "ssp": "01 00 00"}`), permitting(`{"PSID": "cam", "ssp": "01:00:00"}`),
			permitting(`{"psid": "0x24", "ssp": "0x010000", "opaque": false}`), permitting(`{"psid": "36", "ssp": "AQAA"}`), permitting(`{"psid": 36, "ssp": "base64:AQAA"}`),
		},
		"PSID 37 (DENM), bitmap SSP 01ffffff;": {permitting(`{"psid": 37, "ssp": "01FFFFFF"}`), permitting(`{"psid": 37, "ssp": "Af///w=="}`), permitting(`{"psid": 37, "ssp": "Af___w"}`)},
		"opaque SSP ff01ff;":                   {permitting(`{"psid": 99, "ssp": "ff01ff", "opaque": true}`), permitting(`{"psid": 99, "ssp": "FF-01-FF", "opaque": true}`), permitting(`{"psid": 99, "ssp": "/wH/", "opaque": true}`)},
		"PSID 32 (BSM);PSID 141 (GeoNetworking management);valid anywhere": {
			permitting(`"BSM", 141`), `{"permissions": [{"psid": 32, "ssp": null}, {"psid": "geonetworking management"}], "countries": [], "circle": null}`,
		},
		"valid in Germany (DE, 276), Austria (AT, 40), United Kingdom (GB, 826)": {
			within(`"countries": [276, 40, 826]`), within(`"countries": ["DE", "at", "UK"]`), within(`"countries": ["DEU", "040", " GB "]`),
		},
		"500 m of latitude 48.0000000°, longitude 11.0000000°":   {around("48", "11"), around("48.0", `"11"`), around("480000000", "110000000"), around("4.8e8", "1.1e8")},
		"500 m of latitude -33.8688000°, longitude 151.2093000°": {around("-33.8688", "151.2093"), around("-338688000", "1512093000")},
		"500 m of latitude 51.4778000°, longitude 0.0000000°":    {around("51.4778", "0"), around("514778000", "0")},
	} {
		for _, text := range texts {
			if p, err := readProfile([]byte(text)); err != nil || !strings.Contains(strings.Join(listing.Profile(p), ";"), want) {
				t.Errorf("%s gives %q and %v, not %q", text, listing.Profile(p), err, want)
			}
		}
	}
}

func TestAFaultInAProfileNamesItsLineFieldAndCause(t *testing.T) {
	for text, want := range map[string]string{
		permitting("36,\n\"CAM\""):                                                "line 2, permissions[1]: PSID 36 is listed twice",
		permitting(""):                                                            "line 1, permissions: a pseudonym needs at least one",
		permitting(`{"ssp": "01"}`):                                               "line 1, permissions[0].psid: it is missing",
		permitting(`"CAN"`):                                                       "permissions[0]: psid is a number or a name",
		permitting(`36.5`):                                                        "permissions[0]: psid is a number or a name",
		permitting(`{"psid": 36, "ssp": "AAAA"}`):                                 `permissions[0].ssp: "AAAA" is aaaa as hex and 000000 as base64`,
		permitting(`{"psid": 36, "ssp": "01fffc0"}`):                              "is not hex, two digits a byte",
		permitting(`{"psid": 36, "ssp": "01OOOOOO"}`):                             "is not hex",
		permitting(`{"psid": 36, "ssp": "1 255 255 255"}`):                        "is not hex",
		permitting(`{"psid": 36, "ssp": "O1ffffff"}`):                             "is not hex",
		permitting(`{"psid": 36, "ssp": "0x"}`):                                   "is not hex",
		permitting(`{"psid": 36, "ssp": "Ffff"}`):                                 "as hex and",
		permitting(`{"psid": 36, "ssp": "8AAA"}`):                                 "as hex and",
		permitting(`{"psid": 36, "ssp": "1234", "opaque": true}`):                 "as hex and",
		permitting(`{"psid": 36, "ssp": 10000}`):                                  "permissions[0].ssp: it must be text",
		permitting(`{"psid": 36, "ssp": 010000}`):                                 "permissions[0].ssp: a number has no leading 0",
		permitting(`{"psid": 36, "ssp": "01` + strings.Repeat("ff", 31) + `"}`):   "at most 31 bytes",
		permitting(`36,`):                                                         "line 1, permissions[1]: JSON has no comma before ']'",
		within(`"countries": [49]`):                                               `line 2, countries[0]: "49" is no country`,
		within(`"countries": ["EU"]`):                                             "is no country",
		within(`"countries": ["ZZ"]`):                                             "is no country",
		within(`"countries": [0]`):                                                "is no country",
		within(`"countries": ["DE", 276]`):                                        "countries[1]: Germany (DE, 276) is listed twice",
		within(`"countries": "DE"`):                                               "line 2, countries: it must be a list",
		within(`"country": ["DE"]`):                                               "line 2, country: there is no such field, only strict",
		within(`"Permissions": [37]`):                                             "line 2, Permissions: it is given twice",
		within(`"strict": "yes"`):                                                 "line 2, strict: it must be true or false",
		within(`// Germany`):                                                      "line 2, permissions[0]: JSON has no comments",
		within(`“strict”: true`):                                                  "straight double quotation marks",
		within(`"circle": {"latitude": 48, "longitude": 11}`):                     "line 2, circle.radius_metres: it is missing",
		within(`"circle": {"latitude": 48, "radiusMetres": 5}`):                   "circle.longitude: it is missing",
		within(`"circle": {"latitude": 48, "longitude": 11, "radius_metres": 0}`): "from 1 to 65535, not 0",
		within(`"countries": [276], "circle": {"latitude": 48, "longitude": 11, "radius_metres": 5}`): "not both",
		around("481", "115"):                       "line 2, circle.latitude: give both in degrees",
		around("480000000", "11"):                  "give both in degrees",
		around("48", "181"):                        "circle.longitude: give both in degrees",
		around("48,1", "11"):                       "line 2, circle.latitude: a number has a decimal point",
		around(`"48,1"`, "11"):                     `circle.latitude: "48,1" is not a number`,
		permitting("36") + "\n" + permitting("37"): "line 2",
		`{"permissions": [36]`:                     "left open",
		"":                                         "the file is empty",
		"[]":                                       "it must be in { }",
		strings.Repeat("[", 99) + strings.Repeat("]", 99): "nested more than",
	} {
		if _, err := readProfile([]byte(text)); !strings.HasPrefix(fmt.Sprint(err), "p.json, line ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s\ngives %v, not %q", text, err, want)
		}
	}
}

// The first release read a profile as Protocol Buffers' JSON.
func TestAProfileOfTheFirstReleaseMeansWhatItDid(t *testing.T) {
	random, unclear := rand.New(rand.NewPCG(17, 1)), 0
	for range 2000 {
		ssp := []byte{byte(random.IntN(1 << (2 + 6*random.IntN(2)))), byte(random.Uint32()), byte(random.Uint32()), 0}[:1+random.IntN(4)]
		want := &wire.Profile{
			Strict: random.IntN(2) == 0, Permissions: []*wire.Permission{{Psid: 1 + random.Uint32N(700), Ssp: ssp, Opaque: random.IntN(2) == 0}},
			Circle: &wire.Circle{Latitude: random.Int32N(18e8) - 9e8, Longitude: int32(random.Int64N(36e8) - 18e8 + 1), RadiusMetres: 1 + random.Uint32N(65535)},
		}
		text := testpki.Must(protojson.MarshalOptions{UseProtoNames: random.IntN(2) == 0}.Marshal(want))
		if got, err := readProfile(text); strings.Contains(fmt.Sprint(err), `"base64:"`) {
			unclear++
		} else if err != nil || !proto.Equal(got, want) {
			t.Fatalf("%s gives %v, %v", text, got, err)
		}
	}
	if unclear > 20 {
		t.Errorf("%d are refused for an SSP that looks like hex", unclear)
	}
}

func FuzzProfile(f *testing.F) {
	f.Add([]byte(around("48.1", "11")))
	f.Add([]byte(`{"permissions": ["CAM", {"psid": 37, "ssp": "01ff"}], "countries": ["DE", 40]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := readProfile(text)
		if err == nil && len(p.GetPermissions()) == 0 || err != nil && strings.ContainsFunc(strings.ReplaceAll(err.Error(), "\n", ""), unicode.IsControl) {
			t.Errorf("got %v and %q", p, err)
		}
	})
}
