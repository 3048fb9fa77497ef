package emulator

import (
	"context"
	"strings"
	"testing"
	"time"

	kms "cloud.google.com/go/kms/apiv1"
	"cloud.google.com/go/kms/apiv1/kmspb"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func local(endpoint string) []option.ClientOption {
	return []option.ClientOption{
		option.WithEndpoint(endpoint), option.WithoutAuthentication(),
		option.WithGRPCDialOption(grpc.WithTransportCredentials(insecure.NewCredentials())),
	}
}

func wantCode(t *testing.T, what string, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func startKMS(t *testing.T) (*KMS, *kms.KeyManagementClient, string) {
	server, err := StartKMS()
	check(t, err)
	t.Cleanup(server.Close)
	client, err := kms.NewKeyManagementClient(t.Context(), local(server.Endpoint())...)
	check(t, err)
	t.Cleanup(func() { client.Close() })
	return server, client, server.CreateKey("ltca")
}

func TestKMSChecksKeyDataAndChecksums(t *testing.T) {
	server, client, name := startKMS(t)
	// CRC-32C's published check value.
	digits, crc, wrong := []byte("123456789"), wrapperspb.Int64(0xe3069283), wrapperspb.Int64(1)
	seal := &kmspb.EncryptRequest{Name: name, Plaintext: digits, PlaintextCrc32C: crc, AdditionalAuthenticatedData: digits, AdditionalAuthenticatedDataCrc32C: crc}
	sealed, err := client.Encrypt(t.Context(), seal)
	check(t, err)
	if !sealed.VerifiedPlaintextCrc32C || !sealed.VerifiedAdditionalAuthenticatedDataCrc32C || sealed.CiphertextCrc32C.GetValue() != checksum(sealed.Ciphertext).Value {
		t.Errorf("got %v", sealed)
	}
	open := &kmspb.DecryptRequest{Name: name, Ciphertext: sealed.Ciphertext, AdditionalAuthenticatedData: digits}
	if opened, err := client.Decrypt(t.Context(), open); err != nil || string(opened.Plaintext) != string(digits) || opened.PlaintextCrc32C.GetValue() != crc.Value {
		t.Errorf("got %v, %v", opened, err)
	}
	if largest, err := client.Encrypt(t.Context(), &kmspb.EncryptRequest{Name: name, Plaintext: make([]byte, 65536)}); err != nil || largest.VerifiedPlaintextCrc32C {
		t.Errorf("64 KiB without a checksum: verified %v, %v", largest.GetVerifiedPlaintextCrc32C(), err)
	}

	for what, spoil := range map[string]func(*kmspb.EncryptRequest){
		"too long":           func(r *kmspb.EncryptRequest) { r.Plaintext, r.PlaintextCrc32C = make([]byte, 65537), nil },
		"plaintext checksum": func(r *kmspb.EncryptRequest) { r.PlaintextCrc32C = wrong },
		"data checksum":      func(r *kmspb.EncryptRequest) { r.AdditionalAuthenticatedDataCrc32C = wrong },
	} {
		req := proto.CloneOf(seal)
		spoil(req)
		_, err := client.Encrypt(t.Context(), req)
		wantCode(t, what, err, codes.InvalidArgument)
	}
	for what, spoil := range map[string]func(*kmspb.DecryptRequest){
		"other key":           func(r *kmspb.DecryptRequest) { r.Name = server.CreateKey("pca") },
		"version as name":     func(r *kmspb.DecryptRequest) { r.Name = sealed.Name },
		"other data":          func(r *kmspb.DecryptRequest) { r.AdditionalAuthenticatedData = nil },
		"flipped bit":         func(r *kmspb.DecryptRequest) { r.Ciphertext[20] ^= 1 },
		"unknown version":     func(r *kmspb.DecryptRequest) { r.Ciphertext[4] = 9 },
		"truncated":           func(r *kmspb.DecryptRequest) { r.Ciphertext = r.Ciphertext[:3] },
		"ciphertext checksum": func(r *kmspb.DecryptRequest) { r.CiphertextCrc32C = wrong },
		"data checksum":       func(r *kmspb.DecryptRequest) { r.AdditionalAuthenticatedDataCrc32C = wrong },
	} {
		req := proto.CloneOf(open)
		spoil(req)
		_, err := client.Decrypt(t.Context(), req)
		wantCode(t, what, err, codes.InvalidArgument)
	}
	_, err = client.Decrypt(t.Context(), &kmspb.DecryptRequest{Name: name + "x"})
	wantCode(t, "unknown key", err, codes.NotFound)
}

func TestKMSOldVersionsDecryptUntilDisabled(t *testing.T) {
	server, client, name := startKMS(t)
	old, err := client.Encrypt(t.Context(), &kmspb.EncryptRequest{Name: name, Plaintext: []byte("k")})
	check(t, err)
	server.Rotate(name)
	fresh, err := client.Encrypt(t.Context(), &kmspb.EncryptRequest{Name: name, Plaintext: []byte("k")})
	if err != nil || !strings.HasSuffix(fresh.Name, "/cryptoKeyVersions/2") {
		t.Fatalf("got %v, %v", fresh, err)
	}
	if opened, err := client.Decrypt(t.Context(), &kmspb.DecryptRequest{Name: name, Ciphertext: old.Ciphertext}); err != nil || opened.UsedPrimary {
		t.Errorf("got %v, %v", opened, err)
	}
	server.Disable(name, 1)
	_, err = client.Decrypt(t.Context(), &kmspb.DecryptRequest{Name: name, Ciphertext: old.Ciphertext})
	wantCode(t, "disabled version", err, codes.FailedPrecondition)
	_, err = client.Decrypt(t.Context(), &kmspb.DecryptRequest{Name: name, Ciphertext: fresh.Ciphertext})
	check(t, err)
}

func TestKMSFaultsReachTheCaller(t *testing.T) {
	server, client, name := startKMS(t)
	sealed, err := client.Encrypt(t.Context(), &kmspb.EncryptRequest{Name: name, Plaintext: []byte("k")})
	check(t, err)
	for fault, decrypts := range map[Fault]int{Lost: 0, Applied: 1, Hang: 0} {
		before := server.Decrypts(name)
		ctx, giveUp := giveUpOn(t, fault, "Decrypt", server.SetFault)
		_, err := client.Decrypt(ctx, &kmspb.DecryptRequest{Name: name, Ciphertext: sealed.Ciphertext})
		giveUp()
		if got := server.Decrypts(name) - before; err == nil || got != decrypts {
			t.Errorf("fault %d: %d decrypts and %v", fault, got, err)
		}
	}
}

// giveUpOn injects a fault into a method. After Hang, the context soon ends.
func giveUpOn(t *testing.T, fault Fault, method string, set func(func(string) Fault)) (ctx context.Context, restore func()) {
	ctx, cancel := context.WithCancel(t.Context())
	set(func(called string) Fault {
		if called != method {
			return None
		}
		if fault == Hang {
			time.AfterFunc(50*time.Millisecond, cancel)
		}
		return fault
	})
	return ctx, func() { cancel(); set(nil) }
}
