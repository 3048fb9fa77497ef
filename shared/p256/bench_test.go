package p256

import (
	"fmt"
	"testing"
)

// eachSize reports the time an item of run, which prepare makes for a batch.
func eachSize(b *testing.B, prepare func(b *testing.B, in batch) (run func() error)) {
	for _, size := range []int{1, 10, 100, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			run := prepare(b, newBatch(b, size))
			b.ReportAllocs()
			for b.Loop() {
				if err := run(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/item")
		})
	}
}

func BenchmarkSignBatch(b *testing.B) {
	eachSize(b, func(_ *testing.B, in batch) func() error {
		signer := must(NewSigner(in.private[0]))
		return func() error { _, err := signer.SignBatch(in.digests); return err }
	})
}

func BenchmarkDerivePublic(b *testing.B) {
	eachSize(b, func(_ *testing.B, in batch) func() error {
		return func() error { _, err := DerivePublic(in.keys[0], in.digests); return err }
	})
}

func BenchmarkVerifyProofs(b *testing.B) {
	eachSize(b, func(_ *testing.B, in batch) func() error { return in.verify })
}

// BenchmarkVerifyEach gives the time a claim, to hold against Single/Verifier.
func BenchmarkVerifyEach(b *testing.B) {
	for _, burst := range []struct {
		name string
		bad  func(size int) int
	}{
		{"Good", func(int) int { return 0 }},
		{"OneBad", func(int) int { return 1 }},
		{"AllBad", func(size int) int { return size }},
	} {
		for _, size := range []int{minTogether - 1, minTogether, minSearch, 64} {
			b.Run(fmt.Sprintf("%s/%d", burst.name, size), func(b *testing.B) {
				claims := newBatch(b, size).claims()
				for i := range burst.bad(size) {
					claims[size-1-i].Digest[0] ^= 1
				}
				b.ReportAllocs()
				for b.Loop() {
					VerifyEach(claims)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/item")
			})
		}
	}
}

func BenchmarkSingle(b *testing.B) {
	in := newBatch(b, 1)
	key, digest, signature := in.keys[0], in.digests[0], in.proofs[0][:hintIndex]
	signer, verifier := must(NewSigner(in.private[0])), must(NewVerifier(key))
	for _, operation := range []struct {
		name string
		run  func()
	}{
		{"Sign", func() { must(Sign(signer, digest)) }},
		{"Prove", func() { must(Prove(in.private[0], digest)) }},
		{"ProveBySigner", func() { must(Prove(signer, digest)) }},
		{"Verify", func() { Verify(key, digest, signature) }},
		{"NewVerifier", func() { must(NewVerifier(key)) }},
		{"Verifier", func() { verifier.Verify(digest, signature) }},
	} {
		b.Run(operation.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				operation.run()
			}
		})
	}
}
