// Package ieee1609dot2 reads, writes, signs and verifies IEEE 1609.2
// certificates and signed messages in the canonical octet encoding rules
// (COER, ITU-T X.696).
//
// It reads explicit and implicit certificates on the NIST and Brainpool
// curves. It writes and verifies only explicit certificates and messages on
// NIST P-256 with SHA-256.
//
// The parsers expect hostile input. They take at most 16 MiB, with 4,096 list
// entries in all and eight certificates in a signer's chain, and they never
// recurse. An extension that they do not know is kept, signed and described as
// bytes; an alternative of a CHOICE that they do not know is an error.
package ieee1609dot2
