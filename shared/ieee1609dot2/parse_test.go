package ieee1609dot2

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"testing"
)

var (
	x32            = strings.Repeat("11", 32)
	x48            = strings.Repeat("33", 48)
	dummySignature = "80 80" + x32 + x32
)

// A layout is a hand-built certificate in hexadecimal, plain where it is empty.
type layout struct{ head, present, id, duration, region, permissions, key, signature string }

func (l layout) bytes() []byte {
	return unhex(cmp.Or(l.head, "80 03 00 80 0102030405060708"), cmp.Or(l.present, "10"), cmp.Or(l.id, "83"),
		"000000 0000 00000000", cmp.Or(l.duration, "82 0001"), l.region, cmp.Or(l.permissions, "0101 00 0124"),
		cmp.Or(l.key, "80 80 82"+x32), cmp.Or(l.signature, dummySignature))
}

var rareCertificates = map[string]layout{
	"Issuer: 0102030405060708 (SHA-384)":         {head: "80 03 00 82 08 0102030405060708"},
	"Reconstruction value: the issuer's curve":   {head: "00 03 01 80 0102030405060708", key: "81 84" + x32 + x32, signature: " "},
	"iCert 7, value 010203040506070809\n":        {id: "80 00 0007 010203040506070809"},
	`name "\x1b[2J\n\u202e"`:                     {id: "81 08 1b5b324a0a e280ae"},
	"for 5 µs, until 2004-01-01 00:00:00.000005": {duration: "80 0005"},
	"for 5 ms":                       {duration: "81 0005"},
	"for 65535 y, until 67539-01-01": {duration: "86 ffff"},
	"(0.0000001, -0.0000001) to (unknown, unknown)": {
		present: "50", region: "81 0101 00000001 ffffffff 35a4e901 6b49d201",
	},
	"country 840, regions [6]; country 1, region 2 subregions [3]": {
		present: "50", region: "83 0102 81 0348 0101 06 82 0001 0101 02 0101 0003",
	},
	"May request: PSID 36 (CAM), opaque SSPs [aa bb] (chain length 2 or more, end entities enrol)\nMay request rollover": {
		present: "06", permissions: "0101 e0 80 0101 80 0124 80 0102 01aa 01bb 0102 01ff 40",
	},
	"May issue: PSID 1, any SSP":                    {present: "08", permissions: "0101 00 80 0101 80 0101 81"},
	"Encryption key: brainpoolP256r1, uncompressed": {present: "11", key: "00 81 84" + generator(brainpoolP256r1) + "80 80 82" + x32},
	"flags, 1 B, 80\nExtension: toBeSigned extension 8, empty": {
		present: "90", key: "80 80 82" + x32 + "03 07 8080 0180 00",
	},
	"ECDSA on NIST P-384": {signature: "83 8191 84" + x48 + x48 + x48},
	"rSig form: fill":     {signature: "81 81" + x32},
}

func rareMessage(payload, header string) []byte {
	return unhex("03 81 00", payload, header, "82", dummySignature)
}

var rareMessages = map[string][]byte{
	"Generated: 2004-01-01 00:00:00.000001 UTC\nExpires: 2004-01-01 00:00:00.000002 UTC\n" +
		"Location: (0.0000003, 0.0000004), elevation 0.5 m\nPayload: 1 B, aa\nP2PCD learning request: 010203\n" +
		"Missing CRL: cracaId 040506, series 7\nEncryption key: symmetric, AES-128-CCM\nSigner: self": rareMessage("40 03 80 01aa",
		"7e 0124 0000000000000001 0000000000000002 00000003 00000004 1005 010203 00 040506 0007 81 80"+x32[:32]),
	"Encryption key: NIST P-256, compressed-y-1": rareMessage("40 03 80 00", "02 0124 80 00 80 83"+x32),
	"External data hash: SHA-256 1111":           rareMessage("20 80"+x32, "00 0124"),
	"External data hash: SHA-384 3333":           rareMessage("20 81 30"+x48, "00 0124"),
	"Extension: omitted":                         rareMessage("80 02 07 80 00", "00 0124"),
	"Inline P2PCD request: [010203 040506]\nExtension: pduFunctionalType, 1 B, 01": rareMessage("40 03 80 00",
		"80 0124 02 04 a0 08 0102 010203 040506 01 01"),
	"Requested certificate / Id: none": rareMessage("40 03 80 00",
		fmt.Sprintf("80 0124 02 06 40 %x", appendOctets(nil, layout{}.bytes()))),
}

func TestKindsThatTheSamplesLackDecode(t *testing.T) {
	for want, l := range rareCertificates {
		wantText(t, text(must(ParseCertificate(l.bytes())).Describe()), want)
	}
	for want, b := range rareMessages {
		wantText(t, text(must(ParseMessage(b)).Describe()), want)
	}
}

func TestCanonicalFormsAdjustEnclosingLengths(t *testing.T) {
	long := must(ParseCertificate(layout{key: "80 82 61 84" + generator(brainpoolP384r1), signature: "82 8191 84" + x48 + x48 + x48}.bytes()))
	short := must(ParseCertificate(layout{key: "80 82 31 83" + generator(brainpoolP384r1)[:96], signature: "82 61 80" + x48 + x48}.bytes()))
	if long.HashedID8() != short.HashedID8() || !bytes.Equal(long.ToBeSigned(), short.ToBeSigned()) {
		t.Errorf("%s over %x, want %s over %x", long.id, long.toBeSigned, short.id, short.toBeSigned)
	}
}

func TestMalformedInputIsRefusedByFieldAndOffset(t *testing.T) {
	for want, l := range map[string]layout{
		"version at offset 1: version 2":                {head: "80 02 00 81 00"},
		"certificate at offset 0: padding bits":         {head: "81 03 00 81 00"},
		"type at offset 2":                              {head: "80 03 01 81 00"},
		"id at offset 13: unknown alternative 0x84":     {id: "84 00"},
		"binaryId at offset 14: non-canonical length":   {id: "82 8101 aa"},
		"name at offset 14: non-canonical length":       {id: "81 820080"},
		"name at offset 14: truncated":                  {id: "81 88ffffffffffffffff"},
		"binaryId at offset 14: length 0":               {id: "82 00"},
		"appPermissions at offset 27: non-canonical":    {permissions: "020001 00 0124"},
		"appPermissions at offset 27: over the limit":   {permissions: "04ffffffff"},
		"psid at offset 29: length 5":                   {permissions: "0101 00 050100000000"},
		"bitmapSsp at offset 35: 1 trailing":            {permissions: "0101 80 0124 81 03 01aa bb"},
		"minChainLength at offset 31: non-canonical":    {present: "08", permissions: "0101 80 81 020002"},
		"verifyKeyIndicator at offset 31":               {key: "81 82" + x32},
		"verificationKey at offset 66: the key is not":  {key: "80 80 84" + x32 + x32},
		"extensions at offset 67: non-canonical bitmap": {present: "90", key: "80 80 82" + x32 + "02 07 00"},
		"certificate at offset 132: 1 trailing":         {signature: dummySignature + "00"},
		"signature.sSig at offset 100: truncated":       {signature: "80 80" + x32},
	} {
		_, err := ParseCertificate(l.bytes())
		wantError(t, err, want)
	}
	for want, b := range map[string][]byte{
		"content at offset 1: unsecuredData":  unhex("03 80 00"),
		"content at offset 1: encryptedData":  unhex("03 82 00"),
		"payload at offset 5: signedData":     bytes.Repeat(unhex("03 81 00 40"), 1000),
		"payload at offset 3: neither":        rareMessage("00", "00 0124"),
		"signer at offset 12: 0 certificates": unhex("03 81 00 40 03 80 00 00 0124 81 0100"),
		"signer at offset 12: 9 certificates": unhex("03 81 00 40 03 80 00 00 0124 81 0109"),
		"16777217 bytes is over the limit":    make([]byte, maxInput+1),
	} {
		_, err := ParseMessage(b)
		wantError(t, err, want)
	}
}
