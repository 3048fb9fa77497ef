package stack

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/testpki"
)

func TestALogIsBoundedAndItsErrorsAreHeard(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := newLog(filepath.Join(dir, "a.log"), nil)
	defer l.file.Close()
	for range logMiB * (earlierLogs + 3) {
		testpki.Must(l.Write(make([]byte, 1<<20)))
	}
	// The earlier files go in the background.
	for tries := 0; len(testpki.Must(os.ReadDir(dir))) > 1+earlierLogs; tries++ {
		if time.Sleep(10 * time.Millisecond); tries == 6000 {
			t.Fatal("the logs pile up")
		}
	}
	var heard []string
	unwritable := newLog(filepath.Join(dir, "a.log", "no such folder"), func(err error) { heard = append(heard, err.Error()) })
	testpki.Must(unwritable.Write([]byte(`{"severity":"INFO","authority":"a/ra"}` + "\n" + `{"severity":"ERROR","authority":"a/ra","error":"full\u001b"}` + "\n")))
	if !slices.Equal(heard, []string{`a/ra: "full\x1b"`}) {
		t.Errorf("it says %q", heard)
	}
}
