//go:build pkcs11

package promises_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ThalesGroup/crypto11"

	"github.com/vpkiaas/vpki/shared/testtool"
	"github.com/vpkiaas/vpki/shared/vehicle/pkcs11"
)

func TestListedKeysStayInSoftHSM(t *testing.T) {
	const library = "/usr/lib/softhsm/libsofthsm2.so"
	util, dir := testtool.Program(t, "softhsm2-util"), t.TempDir()
	config := filepath.Join(t.TempDir(), "softhsm2.conf")
	must(0, os.WriteFile(config, []byte("directories.tokendir = "+dir+"\n"), 0o600))
	t.Setenv("SOFTHSM2_CONF", config)
	must(exec.Command(util, "--init-token", "--free", "--label", "car", "--pin", "1234", "--so-pin", "5678").Output())
	token := must(crypto11.Configure(&crypto11.Config{Path: library, TokenLabel: "car", Pin: "1234"}))
	defer token.Close()

	driveWith(t, pkcs11.Keys{Token: token}, func() int { return len(must(token.FindAllKeyPairs())) }, listed)
	for _, key := range must(token.FindAllKeyPairs()) {
		if extractable := must(token.GetAttribute(key, crypto11.CkaExtractable)); extractable.Value[0] != 0 {
			t.Error("a key can leave the token")
		}
	}
}
