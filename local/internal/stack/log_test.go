package stack

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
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

func TestAFailedStartIsExplainedWithoutItsLogFile(t *testing.T) {
	t.Parallel()
	l := newLog(filepath.Join(os.DevNull, "a.log"), nil)
	testpki.Must(l.Write([]byte(`{"severity":"ERROR","message":"cannot start","error":"the disk is full"}` + "\n")))
	if got := l.explainExit().Error(); got != `a replica exited: "the disk is full"` {
		t.Errorf("it says %s", got)
	}
	if got := l.explainExit().Error(); !strings.HasSuffix(got, "a.log") {
		t.Errorf("of a later exit without a cause it says %s", got)
	}
}
