package keyfile

import (
	"context"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
)

// Public reads a member's public key, which is on P-256.
func Public(ctx context.Context, path string) (none p256.PublicKey, _ error) {
	content, err := input.Read(ctx, path, input.Key)
	if err != nil {
		return none, err
	}
	key, err := ParsePublic(content)
	if err == nil && key.Brainpool {
		err = errors.New("is on brainpoolP256r1, and a member's is on P-256")
	}
	if err != nil {
		return none, fmt.Errorf("the key in %s %w", path, err)
	}
	return p256.ParsePublicKey(key.Bytes())
}

// ParsePublic is ParseText for a file, which may also be in DER or a bare point.
func ParsePublic(content []byte) (ieee1609dot2.Key, error) {
	block := keyBlock(content)
	if key, err := parseBinary(block.Bytes); err == nil || block.Type == "PUBLIC KEY" {
		return key, err
	}
	if len(content) > 0 && content[0] == 0x30 && !utf8.Valid(content) {
		return ieee1609dot2.Key{}, errors.New("is DER, but no public key on P-256 or brainpoolP256r1")
	}
	return ParseText(string(textfile.Bytes(content)))
}

var (
	// armour is PEM's first and last lines, and line breaks written as \n.
	armour      = regexp.MustCompile(`-----(BEGIN|END) [A-Z ]+-----|\\[rn]`)
	p256ID      = asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}
	brainpoolID = asn1.ObjectIdentifier{1, 3, 36, 3, 3, 2, 8, 1, 1, 7}
)

// ParseText reads a public key in PEM, base64 or hex: a SubjectPublicKeyInfo or a SEC 1
// point, on P-256 or brainpoolP256r1. A compressed point alone does not tell its curve,
// so it is on P-256 unless the byte 0x81 stands before it. Its errors continue "the key".
func ParseText(text string) (key ieee1609dot2.Key, _ error) {
	if strings.Contains(text, "PRIVATE KEY") {
		return key, errors.New("is a private key, which must not leave its owner")
	}
	bare := strings.Join(strings.Fields(armour.ReplaceAllString(text, "")), "")
	switch {
	case bare == "" && text != "":
		return key, errors.New("ends after its first line; put PEM in quotation marks")
	case bare == "":
		return key, errors.New("is missing")
	}
	raw, err := hex.DecodeString(strings.TrimPrefix(strings.ReplaceAll(strings.ToLower(bare), ":", ""), "0x"))
	if err != nil {
		raw, err = base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(bare, "=")))
	}
	if err != nil {
		return key, errors.New("is not PEM, base64 or hex")
	}
	return parseBinary(raw)
}

func parseBinary(raw []byte) (key ieee1609dot2.Key, err error) {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Point     asn1.BitString
	}
	var curve asn1.ObjectIdentifier
	if rest, err := asn1.Unmarshal(raw, &info); err == nil && len(rest) == 0 {
		if _, err := asn1.Unmarshal(info.Algorithm.Parameters.FullBytes, &curve); err != nil || !curve.Equal(p256ID) && !curve.Equal(brainpoolID) {
			return key, errors.New("is not for the curve P-256 or brainpoolP256r1")
		}
		raw = info.Point.Bytes
	} else if key, err := ieee1609dot2.ParseKey(raw); err == nil {
		return key, nil
	} else if key, err := ieee1609dot2.NewKey(true, raw); err == nil && len(raw) > len(key.Point) {
		return key, nil
	}
	if key, err = ieee1609dot2.NewKey(curve.Equal(brainpoolID), raw); err != nil {
		if _, other := ieee1609dot2.NewKey(true, raw); other == nil && curve == nil {
			return key, fmt.Errorf("is cut short or altered: %w; if it is on brainpoolP256r1, give PEM, or hex with 81 before it", err)
		}
		return key, fmt.Errorf("is cut short or altered: %w", err)
	}
	return key, nil
}
