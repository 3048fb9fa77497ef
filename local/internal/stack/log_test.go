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
	var heard []string
	l := newLog(filepath.Join(dir, "a.log"), func(err error) { heard = append(heard, err.Error()) })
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
	l.file.Filename = filepath.Join(dir, "a.log", "no such folder")
	testpki.Must(0, l.file.Close())
	testpki.Must(l.Write([]byte(`{"severity":"INFO","authority":"a/ra"}` + "\n" + `{"severity":"ERROR","authority":"a/ra","error":"full\u001b"}` + "\n")))
	if !slices.Equal(heard, []string{`a/ra: "full\x1b"`}) {
		t.Errorf("it says %q", heard)
	}
}
