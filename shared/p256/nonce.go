package p256

import (
	"crypto/sha256"
	"crypto/subtle"
)

// nonce returns the k of RFC 6979, section 3.2, with SHA-256. The digest must
// be reduced modulo n already.
func nonce(secret, digest *[32]byte) scalar {
	// The message is V || separator || secret || digest, or a prefix of that.
	var message [maxMessage]byte
	v := (*[32]byte)(message[:32])
	for i := range v {
		v[i] = 1
	}
	copy(message[33:], secret[:])
	copy(message[65:], digest[:])

	var key [32]byte
	for separator := range byte(2) {
		message[32] = separator
		key = mac(&key, message[:])
		*v = mac(&key, v[:])
	}
	for {
		*v = mac(&key, v[:])
		// One candidate in 2^32 is refused, which tells nothing of the next.
		if k, ok := parseNonZero(*v); ok {
			return k
		}
		message[32] = 0
		key = mac(&key, message[:33])
		*v = mac(&key, v[:])
	}
}

const maxMessage = 32 + 1 + 32 + 32

var innerPad, outerPad = padOf(0x36), padOf(0x5c)

func padOf(b byte) (pad [sha256.BlockSize]byte) {
	for i := range pad {
		pad[i] = b
	}
	return pad
}

// mac is HMAC-SHA-256 on the stack. crypto/hmac allocates for each new key, and
// a nonce needs three.
func mac(key *[32]byte, message []byte) [32]byte {
	var buffer [sha256.BlockSize + maxMessage]byte
	copy(buffer[:], innerPad[:])
	subtle.XORBytes(buffer[:32], buffer[:32], key[:])
	size := sha256.BlockSize + copy(buffer[sha256.BlockSize:], message)
	inner := sha256.Sum256(buffer[:size])

	copy(buffer[:], outerPad[:])
	subtle.XORBytes(buffer[:32], buffer[:32], key[:])
	size = sha256.BlockSize + copy(buffer[sha256.BlockSize:], inner[:])
	return sha256.Sum256(buffer[:size])
}
