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
