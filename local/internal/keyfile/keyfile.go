// Package keyfile reads and writes the PEM key files of OEMs, operators and
// detectors. An authority's key is never in one: it is sealed.
package keyfile

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/p256"
)

// Create writes a new private key to path, under a vault unless that is nil, and
// its public key to path.pub.
func Create(path string, v *vault.Vault) (p256.PublicKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return p256.PublicKey{}, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return p256.PublicKey{}, err
	}
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return p256.PublicKey{}, err
	}
	write := atomicfile.Create
	if v != nil {
		write = v.Write
	}
	if err := write(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})); err != nil {
		return p256.PublicKey{}, err
	}
	if err := atomicfile.Create(path+".pub", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})); err != nil {
		return p256.PublicKey{}, err
	}
	return p256.Compress(key.Public())
}

// Private reads a PKCS #8 private key. One under the vault of its folder is opened
// when it first signs, so a command that signs nothing needs no passphrase.
func Private(path string, vaults *vault.Keys) (crypto.Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if !vault.IsSealed(text) || vaults == nil {
		return parsePrivate(path, text)
	}
	compressed, err := Public(path + ".pub")
	if err != nil {
		return nil, fmt.Errorf("%s is encrypted, and needs its public key beside it: %w", path, err)
	}
	public, err := compressed.ECDSA()
	return locked{public, sync.OnceValues(func() (crypto.Signer, error) {
		v, err := vaults.Open(filepath.Dir(path))
		if err != nil {
			return nil, err
		}
		if text, err = v.Read(path); err != nil {
			return nil, err
		}
		return parsePrivate(path, text)
	})}, err
}

type locked struct {
	public *ecdsa.PublicKey
	open   func() (crypto.Signer, error)
}

func (k locked) Public() crypto.PublicKey { return k.public }

func (k locked) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	key, err := k.open()
	if err != nil {
		return nil, err
	}
	return key.Sign(random, digest, opts)
}

func parsePrivate(path string, text []byte) (crypto.Signer, error) {
	der, err := block(path, text, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	key, ok := parsed.(*ecdsa.PrivateKey)
	if err != nil || !ok || key.Curve != elliptic.P256() {
		return nil, fmt.Errorf("%s is not a P-256 private key", path)
	}
	return key, nil
}

// Public reads a public key.
func Public(path string) (p256.PublicKey, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return p256.PublicKey{}, err
	}
	der, err := block(path, text, "PUBLIC KEY")
	if err != nil {
		return p256.PublicKey{}, err
	}
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		return p256.PublicKey{}, fmt.Errorf("%s: %w", path, err)
	}
	return p256.Compress(key)
}

func block(path string, text []byte, kind string) ([]byte, error) {
	block, _ := pem.Decode(textfile.Bytes(text))
	if block == nil || block.Type != kind {
		return nil, fmt.Errorf("%s has no PEM block %q", path, kind)
	}
	return block.Bytes, nil
}
