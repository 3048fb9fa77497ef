package keyfile

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/youmark/pkcs8"

	"github.com/vpkiaas/vpki/local/internal/vault"
)

// A file says what its passphrase costs. These allow 10 million rounds of PBKDF2, or
// scrypt in 256 MiB.
const mostRounds, mostBlocks = 10_000_000, 1 << 21

var errCipher = errors.New("its encryption is damaged, too costly or unknown here: `openssl pkcs8 -topk8` gives one that is known")

// envelope is an EncryptedPrivateKeyInfo.
type envelope struct {
	Algorithm pkix.AlgorithmIdentifier
	Data      []byte
}

// decrypterOf returns what turns an encrypted key into DER, or nil for one in the clear.
func decrypterOf(block *pem.Block) func(passphrase []byte) ([]byte, error) {
	if block.Headers["DEK-Info"] != "" {
		return func(passphrase []byte) ([]byte, error) {
			der, err := x509.DecryptPEMBlock(block, passphrase) //nolint:staticcheck // `openssl ec` writes it, and a local file is no padding oracle.
			// One wrong passphrase in 256 leaves good padding.
			if _, garbled := asn1.Unmarshal(der, new([]asn1.RawValue)); errors.Is(err, x509.IncorrectPasswordError) || err == nil && garbled != nil {
				return nil, vault.ErrPassphrase
			} else if err != nil {
				return nil, errCipher
			}
			return der, nil
		}
	}
	var e envelope
	if _, err := asn1.Unmarshal(block.Bytes, &e); err != nil {
		return nil
	}
	return func(passphrase []byte) ([]byte, error) {
		if !e.isSound() {
			return nil, errCipher
		}
		key, _, err := pkcs8.ParsePrivateKey(block.Bytes, passphrase)
		if err != nil {
			return nil, fmt.Errorf("%w, or the key's curve or cipher is unknown here", vault.ErrPassphrase)
		}
		return x509.MarshalPKCS8PrivateKey(key)
	}
}

// isSound checks what the library takes on trust: the cost, and the sizes that CBC needs.
func (e envelope) isSound() bool {
	var scheme struct {
		KDF struct {
			ID   asn1.ObjectIdentifier
			Cost struct {
				Salt []byte
				N    int32
				// Only scrypt has these.
				R, P int32 `asn1:"optional"`
			}
		}
		Cipher struct {
			ID asn1.ObjectIdentifier
			IV []byte
		}
	}
	if _, err := asn1.Unmarshal(e.Algorithm.Parameters.FullBytes, &scheme); err != nil {
		return false
	}
	blockBytes, cost := 16, scheme.KDF.Cost
	if scheme.Cipher.ID.Equal(pkcs8.TripleDESCBC.OID()) {
		blockBytes = 8
	}
	affordable := cost.N > 0 && cost.N <= mostRounds
	if scheme.KDF.ID.Equal(pkcs8.ScryptOpts{}.OID()) {
		affordable = min(cost.N, cost.R, cost.P) > 0 && float64(cost.N)*float64(cost.R)*float64(cost.P) <= mostBlocks
	}
	return affordable && len(scheme.Cipher.IV) == blockBytes && len(e.Data)%blockBytes == 0
}
