package capture

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/problem"
)

type framed struct {
	data []byte
	want string
}

func headed() map[string]framed {
	size := func(extra int) string { return fmt.Sprintf("%04x", len(cam)+extra) }
	return map[string]framed{
		"GeoNetworking":           {behind(geoSecured, cam), "cam"},
		"GeoNetworking 0":         {behind("02 00 1a 01", cam), "cam"},
		"the older format in it":  {behind("02 00 1a 01", older), "older"},
		"unsecured GeoNetworking": {geoUnsecured, "! GeoNetworking packet is unsecured"},
		"WSMP 3":                  {sized("03 00 20", cam), "cam"},
		"WSMP 3, short":           {sized("03 00 20", brief), "brief"},
		"WSMP 3, unsecured":       {sized("03 00 20", unsecured), "unsecured"},
		"a PSID of two bytes":     {sized("03 00 8002", cam), "cam"},
		"a PSID of three bytes":   {sized("03 00 c00005", cam), "cam"},
		"a PSID of four bytes":    {sized("03 00 e0000017", cam), "cam"},
		"WSMP 3 with elements":    {sized("0b 03 0f01ac 10010c 040194 00 8003", cam), "cam"},
		"elements after the PSID": {sized("03 01 20 01 17 02 0000", cam), "cam"},
		"WSMP 3 with ports":       {sized("03 02 07d1 07d2", cam), "cam"},
		"WSMP 3 with padding":     {append(sized("03 00 20", slices.Concat(cam, []byte{0})), 0, 0), "cam+3"},
		"WSMP 3, cut":             {sized("03 00 20", cam)[:50], "! announces"},
		"WSMP 3 without 1609.2":   {sized("03 00 20", unhex("0014 0102")), "! no IEEE 1609.2 data"},
		"WSMP 2":                  {behind("02 20 80"+size(0), cam), "cam"},
		"WSMP 2 with elements":    {behind("02 8003 0f01ac 10010c 040114 80"+size(0), cam), "cam"},
		"WSMP 2 for safety":       {behind("02 20 81"+size(2)+"80 01", cam), "cam"},
		"Ethernet":                {overEthernet(cam), "cam"},
		"Ethernet and WSMP":       {sized(addresses+"88dc 0b 03 0f01ac 10010c 040194 00 8003", cam), "cam"},
		"Ethernet, unsecured":     {behind(addresses+"8947", geoUnsecured), "! GeoNetworking packet is unsecured"},
		"VLAN":                    {behind(addresses+"8100 0005 8947"+geoSecured, cam), "cam"},
		"Linux cooked":            {behind("0001 0001 0006 020000000001 0000 8947"+geoSecured, cam), "cam"},
		"802.11":                  {behind(wirelessQoS+llc+"8947"+geoSecured, cam), "cam"},
		"radiotap":                {behind("00 00 0800 00000000"+wirelessQoS+llc+"8947"+geoSecured, cam), "cam"},
	}
}

func TestHeadersAreTakenOffInEveryEncoding(t *testing.T) {
	for name, c := range headed() {
		t.Run(name, func(t *testing.T) {
			holds(t, c.data, c.want)
			holds(t, inBase64(c.data), c.want)
			holds(t, lines(inHex(brief), inHex(c.data), inHex(brief)), "line 1: brief", "line 2: "+c.want, "line 3: brief")
			for _, width := range []int{16, 32, 60} {
				if !strings.Contains(c.want, "+") {
					holds(t, wrap(inHex(c.data), width), c.want)
				}
			}
		})
	}
}

func TestPaddingIsCutOffButHidesNoMessage(t *testing.T) {
	second := func(at int, want string) string { return fmt.Sprintf("byte %d: %s", len(cam)+at, want) }
	for _, c := range []struct {
		after []byte
		wants []string
	}{
		{[]byte{0}, []string{"cam+1"}},
		{[]byte("\r\n"), []string{"cam+2"}},
		{unhex("03 80 00 01"), []string{"cam+4"}},
		{make([]byte, 2000), []string{"cam+2000"}},
		{bytes.Repeat([]byte{0xff}, 2000), []string{"cam+2000"}},
		{bytes.Repeat([]byte("text"), 20), []string{"! 80 trailing bytes"}},
		{brief, []string{"byte 0: cam", second(0, "brief")}},
		{car.Raw, []string{"byte 0: cam", second(0, "certificate")}},
		{overEthernet(brief), []string{"byte 0: cam", second(0, "brief")}},
		{behind("000000", brief), []string{"byte 0: cam+3", second(3, "brief")}},
		{brief[:20], []string{"byte 0: cam", second(0, "20 other bytes")}},
	} {
		holds(t, slices.Concat(cam, c.after), c.wants...)
	}
}

func TestAnythingElseComesThroughUnchanged(t *testing.T) {
	for _, input := range [][]byte{
		x509DER, envelope, arp, cam[:100], car.Raw[:50], {0xff}, {0x12, 0, 1}, []byte("not a certificate!\n"), []byte("hello"),
		[]byte("{\n  \"message\":\n\"" + inHex(cam) + "\"\n}\n"), []byte("{\"a\":\n" + inHex(cam) + "\n}"), []byte("{}"), []byte(" [1, 2]\n"),
		[]byte("\x01\n-----BEGIN A-----\n" + inBase64(cam) + "\n-----END A-----\n"),
	} {
		items, err := readAll(t, bytes.NewReader(input))
		if err != nil || len(items) != 1 || !bytes.Equal(items[0].Data, input) || items[0].Place != "" || items[0].Foreign {
			t.Errorf("%q gives %+v and %v", input, items, err)
		}
	}
}

func TestSignedSaysWhatElseAnItemIs(t *testing.T) {
	if m, err := Signed(cam); err != nil || m.CheckSignature(car) != nil {
		t.Errorf("a signed message: %v", err)
	}
	for want, data := range map[string][]byte{
		"is an IEEE 1609.2 certificate":            car.Raw,
		"a damaged IEEE 1609.2 certificate":        car.Raw[:30],
		"an X.509 certificate":                     x509DER,
		"is unsecured data":                        unsecured,
		"is encrypted data":                        encrypted,
		"a certificate request":                    unhex("03 83 01 00"),
		"a signature around encryptedData":         slices.Concat(unhex("03 81 00 40"), encrypted, unhex("00 01 23 82 80 80"), make([]byte, 64)),
		"older format of ETSI TS 103 097 v1.2.1":   older,
		"is a file of vpki":                        envelope,
		"JSON":                                     []byte(` {"warrant": 1}`),
		"damaged: IEEE 1609.2 message: signature.": cam[:len(cam)-1],
		"has 2 bytes, starting 1b5b":               []byte("\x1b["),
		"has 0 bytes":                              nil,
	} {
		m, err := Signed(data)
		if p, ok := errors.AsType[*problem.Error](err); m != nil || !ok || !strings.Contains(p.Detail, want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
