package ieee1609dot2

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

// signedAround wraps data in signed data with a digest and a dummy signature.
func signedAround(data []byte) []byte {
	return slices.Concat(unhex("03 81 00 40"), data, unhex("00 01 23", "80 0102030405060708", "80 80", strings.Repeat("11", 64)))
}

type dataCase struct {
	raw   []byte
	kind  DataKind
	wants []string
}

func dataOfEveryKind() map[string]dataCase {
	id, nonce := "a1a2a3a4a5a6a7a8", strings.Repeat("0c", 12)
	ecies := "82" + strings.Repeat("ee", 32+16+16)
	encrypted := unhex("03 82 01 05",
		"80", id, "81", id, "80", nonce, "02 beef", "82", id, "80", ecies, "83", id, "81", ecies, "84", id, "80", ecies,
		"80", nonce, "03 c0ffee")
	_, _, pseudonym := newChain()
	return map[string]dataCase{
		"unsecured":     {unhex("03 80 02 abcd"), DataUnsecured, []string{"Payload: 2 B, abcd"}},
		"empty":         {unhex("03 80 00"), DataUnsecured, []string{"Payload: empty"}},
		"signed":        {pseudonym.signed([]byte{7}), DataSigned, []string{"36 (CAM)", "Payload: 1 B, 07"}},
		"request":       {unhex("03 83 02 abcd"), DataRequest, []string{"Request: 2 B, abcd"}},
		"X.509 request": {unhex("03 84 03 02 abcd"), DataX509Request, []string{"Request: 2 B, abcd"}},
		"to nobody":     {unhex("03 82 01 00 80", nonce, "00"), DataEncrypted, []string{"Recipient: none"}},
		"encrypted": {encrypted, DataEncrypted, []string{
			"pskRecipInfo " + id + ", by a pre-shared key", "symmRecipInfo " + id + ", by AES-128-CCM", "certRecipInfo " + id + ", by ECIES on NIST P-256",
			"signedDataRecipInfo " + id + ", by ECIES on brainpoolP256r1", "rekRecipInfo", "nonce " + nonce, "Ciphertext: 3 B, c0ffee",
		}},
		"nested": {signedAround(signedAround(encrypted)), DataSigned, []string{
			"Signer: digest 0102030405060708", "Payload: signedData", "Payload / Payload: encryptedData", "Payload / Payload / Ciphertext: 3 B",
		}},
	}
}

func TestEveryKindOfDataIsDescribedAndMeasured(t *testing.T) {
	for name, c := range dataOfEveryKind() {
		t.Run(name, func(t *testing.T) {
			data := must(ParseData(c.raw))
			if data.Kind != c.kind || (data.Message != nil) != (name == "signed") {
				t.Errorf("got %s with the message %v", data.Kind, data.Message)
			}
			wantText(t, text(data.Describe()), c.wants...)
			padded := slices.Concat(c.raw, []byte{0, 3})
			if n, err := Length(padded); n != len(c.raw) {
				t.Errorf("length %d (%v), want %d", n, err, len(c.raw))
			}
			_, err := ParseData(padded)
			wantError(t, err, "2 trailing bytes")
			for n := range c.raw {
				if _, err := Length(c.raw[:n]); !errors.Is(err, io.ErrUnexpectedEOF) {
					t.Fatalf("the first %d bytes: %v", n, err)
				}
			}
		})
	}
}

func TestLengthMeasuresACertificate(t *testing.T) {
	root, _, _ := newChain()
	if n, err := Length(slices.Concat(root.Raw, root.Raw)); n != len(root.Raw) {
		t.Errorf("length %d (%v), want %d", n, err, len(root.Raw))
	}
}

func TestDamagedDataIsNotCalledTruncated(t *testing.T) {
	deep := unhex("03 83 00")
	for range maxWrappers + 1 {
		deep = signedAround(deep)
	}
	for want, raw := range map[string][]byte{
		"version 2, want 3":                      unhex("02 80 00"),
		"content at offset 1: unknown":           unhex("03 85 00"),
		"recipient at offset 4: unknown":         unhex("03 82 01 01 85"),
		"over the limit of 4096 list entries":    unhex("03 82 02 ffff"),
		"ciphertext at offset 4: unknown":        unhex("03 82 01 00 81"),
		"nested more than 4 deep":                deep,
		"16777217 bytes is over the limit of 16": make([]byte, maxInput+1),
	} {
		_, err := ParseData(raw)
		if wantError(t, err, want); errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%v passes for a truncation", err)
		}
	}
}

func olderSamples() map[string][]byte {
	signature := "00 00" + strings.Repeat("5a", 64)
	certificate := "02 01 0102030405060708 01 00 25 00 00 02" + strings.Repeat("4b", 32) + "02 e0 09 01 00000001 00000002" + signature
	return map[string][]byte{
		"certificate":              unhex(certificate),
		"message by digest":        unhex("02 15 80 01 0102030405060708 00 0000000000000001 05 24 01 03 aabbcc 43 01", signature),
		"message with certificate": unhex("02 80 8b 80 02", certificate, "00 0000000000000001 05 24", "01 00 43 01", signature),
	}
}

func TestTheOlderFormatIsToldByItsOutline(t *testing.T) {
	for name, raw := range olderSamples() {
		if what, n := Older(slices.Concat(raw, []byte{0})); what != strings.Fields(name)[0] || n != len(raw) {
			t.Errorf("the %s of %d bytes is a %q of %d", name, len(raw), what, n)
		}
		for n := range raw {
			if what, _ := Older(raw[:n]); what != "" {
				t.Errorf("%d bytes of the %s are a %s", n, name, what)
			}
		}
	}
	for name, c := range dataOfEveryKind() {
		// These are the headers of GeoNetworking 0 and of WSMP 2.
		for _, header := range []string{"", "02 00 05 01", "02 20 80 0100"} {
			if what, _ := Older(append(unhex(header), c.raw...)); what != "" {
				t.Errorf("%s data behind %q is an older %s", name, header, what)
			}
		}
	}
}

func FuzzParseData(f *testing.F) {
	for _, c := range dataOfEveryKind() {
		f.Add(c.raw)
	}
	for _, raw := range olderSamples() {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if what, n := Older(b); n > len(b) || (what == "") != (n == 0) {
			t.Fatalf("an older %q of %d bytes", what, n)
		}
		before := bytes.Clone(b)
		n, err := Length(b)
		if !bytes.Equal(b, before) {
			t.Fatal("the input was changed")
		}
		_, whole := ParseData(b)
		if _, notMessage := ParseMessage(b); notMessage == nil && whole != nil || whole == nil && n != len(b) {
			t.Fatalf("as data: %v; as a message: %v; length %d", whole, notMessage, n)
		}
		if err != nil || b[0] != protocolVersion {
			return
		}
		data, err := ParseData(b[:n])
		if err != nil {
			t.Fatalf("the %d bytes that were measured: %v", n, err)
		}
		if _, err := ParseMessage(b[:n]); (err == nil) != (data.Message != nil) {
			t.Fatalf("as a message: %v", err)
		}
		wantPrintable(t, data.Describe())
	})
}
