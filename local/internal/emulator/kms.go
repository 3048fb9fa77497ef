package emulator

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net"
	"strconv"
	"strings"
	"sync"

	"cloud.google.com/go/kms/apiv1/kmspb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

const (
	keyRing      = "projects/vpki/locations/local/keyRings/vpki"
	versionInfix = "/cryptoKeyVersions/"
	// kmsLimit bounds the plaintext and, apart from it, the additional data.
	kmsLimit = 64 << 10
	// A ciphertext is this byte, the key version in four bytes, and AES-GCM's output.
	ciphertextFormat, ciphertextHeader = 1, 5
)

// KMS serves Cloud KMS's symmetric Encrypt and Decrypt. Its keys follow from a seed,
// and exist only in memory. Methods that take a key's name panic unless CreateKey returned it.
type KMS struct {
	server   *grpc.Server
	endpoint string
	faults   faults
	seed     []byte

	mu   sync.Mutex
	keys map[string]*cryptoKey
	// anyName has a key come into being when it is first named.
	anyName bool
}

type cryptoKey struct {
	versions []cipher.AEAD // The last is primary; a disabled one is nil.
	decrypts int
}

// StartKMS starts a KMS without keys.
func StartKMS() (*KMS, error) { return StartKMSFrom([]byte(rand.Text())) }

// Seed returns what the keys are made from.
func (k *KMS) Seed() []byte { return k.seed }

// StartKMSFrom starts a KMS that makes the same keys as another one did, and has
// some of them from the start.
func StartKMSFrom(seed []byte, ids ...string) (*KMS, error) {
	k := &KMS{seed: seed, server: grpc.NewServer(), keys: map[string]*cryptoKey{}}
	for _, id := range ids {
		k.CreateKey(id)
	}
	kmspb.RegisterKeyManagementServiceServer(k.server, kmsService{kms: k})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("starting KMS: %w", err)
	}
	go func() { _ = k.server.Serve(listener) }() // Ends with Close.
	k.endpoint = listener.Addr().String()
	return k, nil
}

// Endpoint returns the host:port of the plaintext gRPC service.
func (k *KMS) Endpoint() string { return k.endpoint }

// CreateKey makes a key with version 1, unless it exists, and returns its full
// resource name.
func (k *KMS) CreateKey(id string) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	name := keyRing + "/cryptoKeys/" + id
	k.find(name, true)
	return name
}

// TakeAnyName has the KMS stand in for one whose keys are named in a plan.
func (k *KMS) TakeAnyName() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.anyName = true
}

func (k *KMS) find(name string, create bool) *cryptoKey {
	if k.keys[name] == nil && create {
		k.keys[name] = &cryptoKey{versions: []cipher.AEAD{k.keyVersion(name, 1)}}
	}
	return k.keys[name]
}

// Rotate gives a key a new primary version. The older ones still decrypt.
func (k *KMS) Rotate(name string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	key := k.mustKey(name)
	key.versions = append(key.versions, k.keyVersion(name, len(key.versions)+1))
}

// Disable makes a version of a key, counted from 1, unusable.
func (k *KMS) Disable(name string, version int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.mustKey(name).versions[version-1] = nil
}

// Decrypts returns how many ciphertexts a key has decrypted.
func (k *KMS) Decrypts(name string) int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.mustKey(name).decrypts
}

// SetFault has choose decide the fate of each call, given "Encrypt" or
// "Decrypt". It may be called concurrently. Nil ends the faults.
func (k *KMS) SetFault(choose func(method string) Fault) { k.faults.set(choose) }

// Close stops the service.
func (k *KMS) Close() { k.server.Stop() }

func (k *KMS) mustKey(name string) *cryptoKey {
	key := k.keys[name]
	if key == nil {
		panic("emulator: no KMS key " + name)
	}
	return key
}

func (k *KMS) keyVersion(name string, version int) cipher.AEAD {
	secret := sha256.Sum256(fmt.Appendf(nil, "%x %s %d", k.seed, name, version))
	block, err := aes.NewCipher(secret[:])
	if err != nil {
		panic(err) // Only for a key of the wrong size.
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err) // Only for a cipher other than AES.
	}
	return aead
}

type kmsService struct {
	kmspb.UnimplementedKeyManagementServiceServer
	kms *KMS
}

func (s kmsService) Encrypt(ctx context.Context, req *kmspb.EncryptRequest) (reply *kmspb.EncryptResponse, err error) {
	err = s.kms.faults.pick("Encrypt").spoil(ctx, func() (err error) { reply, err = s.kms.encrypt(req); return err })
	return reply, err
}

func (s kmsService) Decrypt(ctx context.Context, req *kmspb.DecryptRequest) (reply *kmspb.DecryptResponse, err error) {
	err = s.kms.faults.pick("Decrypt").spoil(ctx, func() (err error) { reply, err = s.kms.decrypt(req); return err })
	return reply, err
}

func (k *KMS) encrypt(req *kmspb.EncryptRequest) (*kmspb.EncryptResponse, error) {
	switch {
	case len(req.Plaintext) == 0:
		return nil, status.Error(codes.InvalidArgument, "plaintext is empty")
	case len(req.Plaintext) > kmsLimit || len(req.AdditionalAuthenticatedData) > kmsLimit:
		return nil, status.Error(codes.InvalidArgument, "plaintext and additional data may have 64 KiB each")
	case corrupt(req.Plaintext, req.PlaintextCrc32C):
		return nil, status.Error(codes.InvalidArgument, "plaintext_crc32c does not match")
	case corrupt(req.AdditionalAuthenticatedData, req.AdditionalAuthenticatedDataCrc32C):
		return nil, status.Error(codes.InvalidArgument, "additional_authenticated_data_crc32c does not match")
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	name, number, pinned := strings.Cut(req.Name, versionInfix)
	key := k.find(name, k.anyName)
	if key == nil {
		return nil, status.Errorf(codes.NotFound, "no key %q", name)
	}
	version := len(key.versions)
	if pinned {
		if version, _ = strconv.Atoi(number); version < 1 || version > len(key.versions) {
			return nil, status.Errorf(codes.NotFound, "no key version %q", req.Name)
		}
	}
	aead := key.versions[version-1]
	if aead == nil {
		return nil, errDisabled(name, version)
	}
	header := binary.BigEndian.AppendUint32([]byte{ciphertextFormat}, uint32(version))
	ciphertext := aead.Seal(header, nil, req.Plaintext, req.AdditionalAuthenticatedData)
	return &kmspb.EncryptResponse{
		Name:                    name + versionInfix + strconv.Itoa(version),
		Ciphertext:              ciphertext,
		CiphertextCrc32C:        checksum(ciphertext),
		VerifiedPlaintextCrc32C: req.PlaintextCrc32C != nil,
		VerifiedAdditionalAuthenticatedDataCrc32C: req.AdditionalAuthenticatedDataCrc32C != nil,
		ProtectionLevel: kmspb.ProtectionLevel_SOFTWARE,
	}, nil
}

func (k *KMS) decrypt(req *kmspb.DecryptRequest) (*kmspb.DecryptResponse, error) {
	invalid := status.Error(codes.InvalidArgument, "decryption failed: wrong key, ciphertext or additional data")
	switch {
	case strings.Contains(req.Name, versionInfix):
		return nil, status.Error(codes.InvalidArgument, "Decrypt takes the name of a key, not of a version")
	case corrupt(req.Ciphertext, req.CiphertextCrc32C):
		return nil, status.Error(codes.InvalidArgument, "ciphertext_crc32c does not match")
	case corrupt(req.AdditionalAuthenticatedData, req.AdditionalAuthenticatedDataCrc32C):
		return nil, status.Error(codes.InvalidArgument, "additional_authenticated_data_crc32c does not match")
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	key := k.find(req.Name, k.anyName)
	if key == nil {
		return nil, status.Errorf(codes.NotFound, "no key %q", req.Name)
	}
	if len(req.Ciphertext) < ciphertextHeader || req.Ciphertext[0] != ciphertextFormat {
		return nil, invalid
	}
	version := int(binary.BigEndian.Uint32(req.Ciphertext[1:]))
	if version < 1 || version > len(key.versions) {
		return nil, invalid
	}
	aead := key.versions[version-1]
	if aead == nil {
		return nil, errDisabled(req.Name, version)
	}
	plaintext, err := aead.Open(nil, nil, req.Ciphertext[ciphertextHeader:], req.AdditionalAuthenticatedData)
	if err != nil {
		return nil, invalid
	}
	key.decrypts++
	return &kmspb.DecryptResponse{
		Plaintext:       plaintext,
		PlaintextCrc32C: checksum(plaintext),
		UsedPrimary:     version == len(key.versions),
		ProtectionLevel: kmspb.ProtectionLevel_SOFTWARE,
	}, nil
}

func errDisabled(name string, version int) error {
	return status.Errorf(codes.FailedPrecondition, "%s%s%d is disabled", name, versionInfix, version)
}

func checksum(data []byte) *wrapperspb.Int64Value {
	return wrapperspb.Int64(int64(crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli))))
}

// corrupt reports whether a checksum was sent and is not that of the data.
func corrupt(data []byte, sent *wrapperspb.Int64Value) bool {
	return sent != nil && sent.Value != checksum(data).Value
}
