// Package p256 is the project's fast ECDSA over NIST P-256: signing, key
// derivation and checks of signatures, each a batch at a time.
//
// Private keys, nonces and tweaks meet only the constant-time operations of
// filippo.io/nistec, filippo.io/bigmod and the standard library. Code whose
// time depends on its input, internal/vartime above all, is confined to
// verification, which sees public data alone. The files named *_asm.go call
// unexported functions of nistec; the build tag purego leaves them out.
//
// Every function runs on the calling goroutine and is safe for concurrent use.
// To use several cores, split a batch into chunks of 50 to 250.
package p256
