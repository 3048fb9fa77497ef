// Package ieee1609dot2 reads, writes, signs and verifies IEEE 1609.2
// certificates and signed messages in the canonical octet encoding rules
// (COER, ITU-T X.696).
//
// It writes explicit certificates and messages on NIST P-256 with SHA-256. A
// message embeds its signer or names it by digest, and may carry a location and
// requests for certificates: see [Sign] and [Message.Embed].
//
// It reads and verifies them on NIST P-256 and brainpoolP256r1 with SHA-256, and
// on NIST P-384 and brainpoolP384r1 with SHA-384, in any mix along a chain. Only
// P-256 is fast, and only it has [Certificate.PublicKey] and [Message.Claim]. A
// Brainpool signature takes milliseconds, in code that is not constant-time and
// meets only public data.
//
// [Certificate.Under] checks one link of a chain, and reconstructs the key of an
// implicit certificate on a 256-bit curve. An implicit certificate can sign
// messages, and is never an issuer. No check looks at regions: that is for the
// caller, with [Region.Contains].
//
// The parsers expect hostile input. They take at most 16 MiB, with 4,096 list
// entries in all and eight certificates in a signer's chain, and they never
// recurse. An extension that they do not know is kept, signed and described as
// bytes; an alternative of a CHOICE that they do not know is an error.
package ieee1609dot2
