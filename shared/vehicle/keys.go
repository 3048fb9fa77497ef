package vehicle

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/wire"
)

// Keys holds a vehicle's private keys, as a security module does. The folder
// then keeps only a handle of each. It must be safe for concurrent use.
type Keys interface {
	// Generate makes a P-256 key that outlasts a restart.
	Generate() (handle []byte, err error)
	// Signer returns a key that signs SHA-256 digests in ASN.1.
	Signer(handle []byte) (crypto.Signer, error)
	// Destroy erases a key. One that is gone already is no error.
	Destroy(handle []byte) error
}

// Deriver is Keys that can make derived keys. With any other, a vehicle lists
// its keys.
type Deriver interface {
	Keys
	// Derive makes the key (holder + tweak) mod n, as for butterfly keys. The
	// tweak is big-endian, and may exceed n.
	Derive(holder []byte, tweak [32]byte) (handle []byte, err error)
}

// An Option changes how a vehicle is opened.
type Option func(*Vehicle)

// WithKeys keeps the private keys out of the folder. A folder that was made with
// it needs it every time, and one that was not cannot take it.
func WithKeys(keys Keys) Option { return func(v *Vehicle) { v.keys = keys } }

// software is the default. A handle is the key itself.
type software struct{}

func (software) Generate() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return key.Bytes()
}

func (software) Signer(handle []byte) (crypto.Signer, error) {
	return ecdsa.ParseRawPrivateKey(elliptic.P256(), handle)
}

func (software) Destroy(handle []byte) error {
	clear(handle)
	return nil
}

func (software) Derive(holder []byte, tweak [32]byte) ([]byte, error) {
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), holder)
	if err == nil {
		key, err = p256.DerivePrivate(key, tweak)
	}
	if err != nil {
		return nil, err
	}
	return key.Bytes()
}

func (v *Vehicle) key(handle []byte) (crypto.Signer, p256.PublicKey, error) {
	key, err := v.keys.Signer(handle)
	if err != nil {
		return nil, p256.PublicKey{}, fmt.Errorf("a key of the vehicle is damaged or out of reach: %w", err)
	}
	public, err := p256.Compress(key.Public())
	return key, public, err
}

func (v *Vehicle) signer(handle, certificate []byte) (wire.Signer, error) {
	key, _, err := v.key(handle)
	return wire.Signer{Key: key, Certificate: certificate}, err
}

// generate fills a list with new keys, as far as it can.
func (v *Vehicle) generate(handles [][]byte) (err error) {
	for i := 0; i < len(handles) && err == nil; i++ {
		handles[i], err = v.keys.Generate()
	}
	return err
}

// destroy erases keys, and passes over absent handles.
func (v *Vehicle) destroy(handles ...[]byte) (err error) {
	for _, handle := range handles {
		if handle != nil {
			err = errors.Join(err, v.keys.Destroy(handle))
		}
	}
	return err
}

// derive makes the private keys of a batch, or none of them.
func (v *Vehicle) derive(holder []byte, tweaks []wire.Digest, want []p256.PublicKey) (handles [][]byte, err error) {
	deriver, ok := v.keys.(Deriver)
	if !ok {
		return nil, errors.New("the pending refill is for derived keys, which the vehicle's Keys cannot make")
	}
	for _, tweak := range tweaks {
		handle, err := deriver.Derive(holder, tweak)
		if err != nil {
			return nil, errors.Join(err, v.destroy(handles...))
		}
		handles = append(handles, handle)
	}
	// The holder key is about to go, so a module that adds wrongly must show now.
	if _, public, err := v.key(handles[0]); err != nil || public != want[0] {
		return nil, errors.Join(errors.New("a derived key does not fit its pseudonym"), err, v.destroy(handles...))
	}
	return handles, nil
}
