// Package keyfile reads and writes the key files of OEMs, operators and detectors,
// and reads vehicles' public keys. An authority's key is never in one: it is sealed.
package keyfile

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/youmark/pkcs8"

	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/p256"
)

// encryption is one that every OpenSSL opens, with the rounds that OWASP advises.
var encryption = &pkcs8.Opts{Cipher: pkcs8.AES256CBC, KDFOpts: pkcs8.PBKDF2Opts{SaltSize: 16, IterationCount: 600_000, HMACHash: crypto.SHA256}}

// Create writes a new private key to path, under a vault unless that is nil, and
// its public key to path.pub.
func Create(path string, v *vault.Vault) (p256.PublicKey, error) {
	if v != nil {
		return create(path, "", v.Write)
	}
	return CreateUnder(path, "")
}

// CreateUnder is Create for a key in encrypted PKCS #8, unless the passphrase is empty.
func CreateUnder(path, passphrase string) (p256.PublicKey, error) {
	return create(path, passphrase, atomicfile.Create)
}

// CheckFree refuses a path at which either of a key's files exists.
func CheckFree(path string) error {
	for _, file := range []string{path, path + ".pub"} {
		if _, err := os.Lstat(file); err == nil {
			return fmt.Errorf("%s is not overwritten: %w", file, fs.ErrExist)
		}
	}
	return nil
}

func create(path, passphrase string, write func(string, []byte) error) (none p256.PublicKey, _ error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(err, CheckFree(path)); err != nil {
		return none, err
	}
	private := &pem.Block{Type: "PRIVATE KEY"}
	if passphrase != "" {
		private.Type = "ENCRYPTED PRIVATE KEY"
	}
	private.Bytes, err = pkcs8.MarshalPrivateKey(key, []byte(passphrase), encryption)
	public, publicErr := x509.MarshalPKIXPublicKey(key.Public())
	if err := errors.Join(err, publicErr); err != nil {
		return none, err
	}
	if err := write(path, pem.EncodeToMemory(private)); err != nil {
		return none, err
	}
	if err := atomicfile.Create(path+".pub", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})); err != nil {
		return none, err
	}
	return p256.Compress(key.Public())
}
