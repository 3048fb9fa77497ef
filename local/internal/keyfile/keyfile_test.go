package keyfile

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/testtool"
)

func under(passphrase string) *vault.Keys {
	return &vault.Keys{KeyPassphrase: func(string) (string, error) { return passphrase, nil }}
}

// openssl returns the file of what a command prints. KEY stands for a key's file.
func openssl(t *testing.T, command, key string) string {
	t.Helper()
	out, err := exec.Command(testtool.Program(t, "openssl"), strings.Fields(strings.ReplaceAll(command, "KEY", key))...).Output()
	if err != nil {
		t.Fatalf("openssl %s: %v", command, err)
	}
	return saved(t, out)
}

func saved(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "key")
	testpki.Must(0, os.WriteFile(path, content, 0o600))
	return path
}

func TestAKeyIsReadInEveryFormThatOpenSSLWrites(t *testing.T) {
	key := openssl(t, "ecparam -genkey -name prime256v1", "")
	want := testpki.Must(Public(t.Context(), openssl(t, "pkey -in KEY -pubout", key)))
	const lock = " -passout pass:secret"
	for _, command := range []string{
		"ec -in KEY -param_enc named_curve", "ec -in KEY -outform DER", "pkey -in KEY -text", "pkcs8 -topk8 -nocrypt -in KEY -outform DER",
		"ec -in KEY -aes256" + lock, "ec -in KEY -des3" + lock, "pkey -in KEY -aes128" + lock, "pkey -in KEY -des3" + lock,
		"pkcs8 -topk8 -in KEY" + lock, "pkcs8 -topk8 -in KEY -outform DER" + lock, "pkcs8 -topk8 -scrypt -in KEY" + lock,
	} {
		path := openssl(t, command, key)
		got, err := Private(t.Context(), path, under("secret"))
		if err != nil || testpki.Must(p256.Compress(got.Public())) != want {
			t.Errorf("openssl %s: %v", command, err)
		}
		if _, err := Private(t.Context(), path, under("other")); strings.Contains(fmt.Sprint(err), "passphrase is wrong") != strings.HasSuffix(command, lock) {
			t.Errorf("openssl %s, under another passphrase: %v", command, err)
		}
	}
	if got, err := Private(t.Context(), key, nil); err != nil || testpki.Must(p256.Compress(got.Public())) != want {
		t.Errorf("with its parameters before it: %v", err)
	}
	for _, path := range []string{
		openssl(t, "ec -in KEY -pubout -outform DER", key), openssl(t, "ec -in KEY -pubout -conv_form compressed", key),
		openssl(t, "ec -in KEY -pubout -conv_form compressed -outform DER", key), openssl(t, "pkey -in KEY -pubout -text", key),
		saved(t, want[:]), saved(t, fmt.Appendf(nil, "\ufeff%x\r\n", want)),
	} {
		if got, err := Public(t.Context(), path); err != nil || got != want {
			t.Errorf("%q gives %x, %v", testpki.Must(os.ReadFile(path)), got, err)
		}
	}
}

func TestOpenSSLOpensAKeyUnderItsPassphrase(t *testing.T) {
	path := filepath.Join(t.TempDir(), "one.key")
	made := testpki.Must(CreateUnder(path, "secret"))
	if _, err := Private(t.Context(), path, nil); err == nil {
		t.Error("it opens without one")
	}
	if opened := testpki.Must(Public(t.Context(), openssl(t, "pkey -in KEY -passin pass:secret -pubout", path))); opened != made {
		t.Errorf("OpenSSL finds %x, not %x", opened, made)
	}
}

func TestAWrongKeyIsNamedForWhatItIs(t *testing.T) {
	key := openssl(t, "ecparam -genkey -name prime256v1", "")
	scrypt, _ := pem.Decode(testpki.Must(os.ReadFile(openssl(t, "pkcs8 -topk8 -scrypt -in KEY -passout pass:secret", key))))
	for path, want := range map[string]string{
		openssl(t, "pkey -in KEY -pubout", key):                                                          "is a public key",
		openssl(t, "ecparam -genkey -name secp384r1", ""):                                                "not a P-256 private key",
		openssl(t, "genpkey -algorithm ed25519", ""):                                                     "not a P-256 private key",
		openssl(t, "pkcs8 -topk8 -v1 PBE-SHA1-3DES -in KEY -passout pass:secret", key):                   "unknown here",
		saved(t, bytes.Replace(scrypt.Bytes, []byte{2, 1, 8, 2, 1, 1}, []byte{2, 1, 127, 2, 1, 127}, 1)): "too costly",
		saved(t, nil): "not a P-256 private key",
		t.TempDir():   "is a folder",
	} {
		if _, err := Private(t.Context(), path, under("secret")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for path, want := range map[string]string{
		key: "is a private key", openssl(t, "ec -in KEY -outform DER", key): "no public key",
		openssl(t, "pkey -in KEY -pubout", openssl(t, "ecparam -genkey -name brainpoolP256r1", "")): "a member's is on P-256",
	} {
		if _, err := Public(t.Context(), path); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
