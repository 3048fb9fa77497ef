package capture

import (
	"bytes"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
)

// Signed parses an item as a signed message. Otherwise its *problem.Error says
// what it is in place of one: a certificate, X.509, unsecured, encrypted or
// request data, TS 103 097 v1.2.1, a file of vpki, or damaged.
func Signed(data []byte) (*ieee1609dot2.Message, error) {
	parsed, err := ieee1609dot2.ParseData(data)
	if err == nil && parsed.Message != nil {
		return parsed.Message, nil
	}
	var what string
	switch older, _ := ieee1609dot2.Older(data); {
	case err == nil:
		what = nameOf(parsed)
	case older != "":
		return nil, problem.UnknownVersion.Withf("this is a %s in the older format of %s, not an IEEE 1609.2 message", older, ieee1609dot2.OlderFormat)
	case beginsCertificate(data):
		what = "an IEEE 1609.2 certificate"
		if _, err := ieee1609dot2.ParseCertificate(data); err != nil {
			what = "a damaged IEEE 1609.2 certificate"
		}
	case beginsX509(data):
		what = "an X.509 certificate"
	case beginsEnvelope(data):
		what = "a file of vpki"
	case bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")):
		what = "JSON, such as a file of vpki"
	case beginsData(data):
		return nil, problem.Malformed.Withf("the message is damaged: %v", err)
	default:
		return nil, problem.Malformed.Withf("this is damaged, or no IEEE 1609.2 message: it has %d bytes, starting %x", len(data), data[:min(len(data), 8)])
	}
	return nil, problem.Malformed.Withf("this is %s, not a signed message: try `vpki inspect`", what)
}

func nameOf(data *ieee1609dot2.Data) string {
	switch data.Kind {
	case ieee1609dot2.DataUnsecured:
		return "unsecured data"
	case ieee1609dot2.DataEncrypted:
		return "encrypted data"
	case ieee1609dot2.DataSigned:
		return "a signature around " + data.Inner.Kind.String()
	}
	return "a certificate request"
}
