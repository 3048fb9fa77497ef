package keyfile

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/textfile"
	"github.com/vpkiaas/vpki/local/internal/vault"
)

// Private reads a P-256 key in PKCS #8 or SEC 1, as PEM or DER, and asks for its passphrase
// if it has one. One under the vault of its folder is opened when it first signs, so a
// command that signs nothing needs no passphrase.
func Private(ctx context.Context, path string, vaults *vault.Keys) (crypto.Signer, error) {
	content, err := input.Read(ctx, path, input.Key)
	if err != nil {
		return nil, err
	}
	if !vault.IsSealed(content) || vaults == nil {
		return parsePrivate(path, content, vaults)
	}
	compressed, err := Public(ctx, path+".pub")
	if err != nil {
		return nil, fmt.Errorf("%s is encrypted, and needs its public key beside it: %w", path, err)
	}
	public, err := compressed.ECDSA()
	return locked{public, sync.OnceValues(func() (crypto.Signer, error) {
		v, err := vaults.Open(filepath.Dir(path))
		if err != nil {
			return nil, err
		}
		if content, err = v.Read(path); err != nil {
			return nil, err
		}
		return parsePrivate(path, content, nil)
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

func parsePrivate(path string, content []byte, vaults *vault.Keys) (crypto.Signer, error) {
	block := keyBlock(content)
	if decrypt := decrypterOf(block); decrypt != nil {
		if vaults == nil || vaults.KeyPassphrase == nil {
			return nil, fmt.Errorf("%s needs a passphrase", path)
		}
		passphrase, err := vaults.KeyPassphrase(path)
		if err != nil {
			return nil, err
		}
		if block.Bytes, err = decrypt([]byte(passphrase)); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	key, err := x509.ParseECPrivateKey(block.Bytes)
	if parsed, notPKCS8 := x509.ParsePKCS8PrivateKey(block.Bytes); notPKCS8 == nil {
		key, _ = parsed.(*ecdsa.PrivateKey)
	} else if _, notPublic := ParsePublic(content); err != nil && notPublic == nil {
		return nil, fmt.Errorf("%s is a public key, and this takes the private one", path)
	}
	if key == nil || key.Curve != elliptic.P256() {
		return nil, fmt.Errorf("%s is not a P-256 private key, in PKCS #8 or SEC 1 and with its curve by name: `vpki ca keygen` makes one", path)
	}
	return key, nil
}

// keyBlock finds a key among PEM blocks, such as the curve that OpenSSL puts first.
// Without one, the content is taken for DER.
func keyBlock(content []byte) *pem.Block {
	for block, rest := pem.Decode(textfile.Bytes(content)); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, " KEY") {
			return block
		}
	}
	return &pem.Block{Bytes: content}
}
