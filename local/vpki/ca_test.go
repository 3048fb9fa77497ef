package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/emulator"
)

func TestCeremonyNeverOverwrites(t *testing.T) {
	kms, err := emulator.StartKMS()
	if err != nil {
		t.Fatal(err)
	}
	defer kms.Close()
	s := newShell(t)
	s.run("ca", "keygen", "one.key")
	s.run("ca", "keygen", "two.key")
	s.fail("not overwritten", "ca", "keygen", "one.key")
	key := `"kms_key": "` + kms.CreateKey("all") + `"`
	plan := `{"root_kms_key": "` + kms.CreateKey("root") + `", "authorities": [
		{"name": "ltca", "role": "ltca", "url": "https://l.example", "ticket_url": "https://t.example", ` + key + `},
		{"name": "pca", "role": "pca", "url": "https://p.example", ` + key + `},
		{"name": "ra", "role": "ra", "url": "https://r.example", ` + key + `}],
		"members": [{"name": "one", "role": "operator", "key": "one.key.pub"}, {"name": "two", "role": "operator", "key": "two.key.pub"}]}`
	if err := os.WriteFile(filepath.Join(s.dir, "plan.json"), []byte(plan), 0o600); err != nil {
		t.Fatal(err)
	}
	ca := func(args ...string) []string {
		return append([]string{"ca", "--ca", "root", "--kms-endpoint", kms.Endpoint()}, args...)
	}
	s.run(ca("init", "plan.json")...)
	s.fail("not overwritten", ca("init", "plan.json")...)
	s.fail("rotate first", ca("evict", "ltca", "--generation", "1")...)
	for _, args := range [][]string{{"rotate", "ltca"}, {"evict", "ltca", "--generation", "1"}, {"rotate-root"}, {"reseal"}, {"settings", "pca"}, {"status"}} {
		s.run(ca(args...)...)
	}
	s.fail("expiring soon: directory", ca("status", "--within", "9000h")...)
}
