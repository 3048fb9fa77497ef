package capture

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/wire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

// behind puts headers, given in hex, before a payload.
func behind(headers string, payload []byte) []byte { return append(unhex(headers), payload...) }

var (
	noon = time.Date(2026, 3, 1, 12, 0, 0, 123456000, time.UTC)
	key  = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	car  = must(ieee1609dot2.CreateCertificate(&ieee1609dot2.Template{
		PublicKey: &key.PublicKey, NotBefore: noon.Truncate(time.Hour), Lifetime: time.Hour, Permissions: []ieee1609dot2.Permission{{PSID: 36}},
	}, nil, key))

	// cam has an odd length, and rows that a dump leaves out.
	cam = sign(slices.Concat([]byte("ab cd ef 01 |>*/ // #"), make([]byte, 70), bytes.Repeat([]byte{0xff}, 50)), false, 1)
	// brief is signed by digest, and has an even length.
	brief = sign([]byte("brief"), true, 0)

	unsecured = unhex("03 80 04 deadbeef")
	encrypted = unhex("03 82 01 01 80 0102030405060708 80" + strings.Repeat("0c", 12) + "02 beef")
	older     = unhex("02 15 80 01 0102030405060708 00 0000000000000001 05 24 01 03 aabbcc 43 01 00 00" + strings.Repeat("5a", 64))
	x509DER   = must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key))
	envelope  = must(wire.Encode(must(wire.Signer{Key: key, Name: "a/ltca"}.Sign(&wire.Signed{Type: "vpki.v1.Ticket", Payload: cam, Certificate: car.Raw}))))

	names = map[string][]byte{
		"cam": cam, "brief": brief, "certificate": car.Raw, "unsecured": unsecured, "encrypted": encrypted, "older": older, "x509": x509DER, "envelope": envelope,
	}
)

// sign lengthens the payload until the message's length has the given parity.
func sign(payload []byte, byDigest bool, parity int) []byte {
	for ; ; payload = append(payload, '!') {
		if m := must(ieee1609dot2.Sign(payload, ieee1609dot2.Header{PSID: 36, Generated: noon, ByDigest: byDigest}, car, key)); len(m)%2 == parity {
			return m
		}
	}
}

const (
	addresses   = "ffffffffffff 020000000001"
	geoSecured  = "12 00 05 01"
	wirelessQoS = "8800 0000 ffffffffffff 020000000001 ffffffffffff 0000 2000"
	llc         = "aaaa03 000000"
)

var (
	geoUnsecured = unhex("11 00 05 01 20 50 02 80 0004 01 00" + strings.Repeat("07", 28) + "07d1 0000")
	arp          = unhex(addresses + "0806 0001 0800 06 04 0001" + strings.Repeat("07", 20))
)

func overEthernet(m []byte) []byte { return behind(addresses+"8947"+geoSecured, m) }

// sized puts the length of WSMP 3 between headers and a payload.
func sized(headers string, payload []byte) []byte {
	if len(payload) < 0x80 {
		return behind(fmt.Sprintf("%s %02x", headers, len(payload)), payload)
	}
	return behind(fmt.Sprintf("%s %04x", headers, 0x8000|len(payload)), payload)
}

func withFCS(frame []byte) []byte {
	return binary.LittleEndian.AppendUint32(bytes.Clone(frame), crc32.ChecksumIEEE(frame))
}

var (
	inHex    = hex.EncodeToString
	inBase64 = base64.StdEncoding.EncodeToString
)

func wrap(s string, width int) string {
	return string(bytes.Join(slices.Collect(slices.Chunk([]byte(s), width)), []byte("\n"))) + "\n"
}

func lines(each ...string) string { return strings.Join(each, "\n") + "\n" }

// summary puts an item as "line 3: cam+2", where 2 is its padding.
func summary(item Item) string {
	s := fmt.Sprintf("%d other bytes", len(item.Data))
	for name, data := range names {
		if bytes.Equal(item.Data, data) {
			s = name
		}
	}
	switch {
	case item.Foreign:
		s = "foreign"
	case item.Err != nil:
		s = "! " + item.Err.Error()
	case item.Padding > 0:
		s += fmt.Sprint("+", item.Padding)
	}
	return strings.TrimPrefix(item.Place+": "+s, ": ")
}

func readAll(t testing.TB, r io.Reader) (items []Item, failure error) {
	t.Helper()
	for item, err := range Read(r) {
		if _, ok := errors.AsType[*problem.Error](item.Err); failure != nil || item.Err != nil && !ok {
			t.Fatalf("after the error %v comes an item with the error %#v", failure, item.Err)
		}
		if failure = err; err == nil {
			items = append(items, item)
		}
	}
	return items, failure
}

// holds compares an input's items with summaries, and its last error with one
// that begins with "end ". After a "!" any part of the error will do.
func holds[T string | []byte](t *testing.T, input T, wants ...string) []Item {
	t.Helper()
	items, err := readAll(t, bytes.NewReader([]byte(input)))
	var got []string
	for _, item := range items {
		got = append(got, summary(item))
	}
	if err != nil {
		got = append(got, "end ! "+err.Error())
	}
	if !slices.EqualFunc(got, wants, func(got, want string) bool {
		place, cause, failed := strings.Cut(want, "! ")
		return got == want || failed && strings.HasPrefix(got, place+"! ") && strings.Contains(got, cause)
	}) {
		t.Errorf("got %q, want %q, from\n%.900q", got, wants, input)
	}
	return items
}

// A writer makes captures in one byte order.
type writer struct{ binary.AppendByteOrder }

var little, big = writer{binary.LittleEndian}, writer{binary.BigEndian}

func (w writer) words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = w.AppendUint32(b, v)
	}
	return b
}

func (w writer) pair(a, b uint16) []byte { return w.AppendUint16(w.AppendUint16(nil, a), b) }

func (w writer) pcap(link uint32, frames ...[]byte) []byte {
	b := slices.Concat(w.words(0xa1b2c3d4), w.pair(2, 4), w.words(0, 0, 0xffffffff, link))
	for _, f := range frames {
		b = append(b, w.record(f, len(f))...)
	}
	return b
}

func (w writer) record(frame []byte, length int) []byte {
	return append(w.words(uint32(noon.Unix()), uint32(noon.Nanosecond()/1000), uint32(len(frame)), uint32(length)), frame...)
}

func (w writer) block(kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	size := uint32(len(body) + leastBlock)
	return slices.Concat(w.words(kind, size), body, w.words(size))
}

func (w writer) section(links ...uint16) []byte {
	b := w.block(blockSection, w.words(0x1a2b3c4d), w.pair(1, 0), w.words(0xffffffff, 0xffffffff))
	for _, link := range links {
		b = append(b, w.block(blockInterface, w.pair(link, 0), w.words(0))...)
	}
	return b
}

func (w writer) enhanced(index uint32, ticks int64, frame []byte) []byte {
	return w.block(blockEnhanced, w.words(index, uint32(ticks>>32), uint32(ticks), uint32(len(frame)), uint32(len(frame))), frame)
}
