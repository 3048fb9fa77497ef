package promises_test

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/smoke"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
)

// noCommits is the fault of a database that can only be read.
func noCommits(method string) emulator.Fault {
	if method == "Commit" {
		return emulator.Lost
	}
	return emulator.None
}

func TestAnAuthorityThatCannotCommitIsIll(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true})
	pca := must(w.Site(t, "a").Domain.Authority("a/pca"))
	database := &w.Authorities["a/pca"].Database

	database.SetFault(noCommits)
	eventually(t, "its health blames the database", func() bool {
		return errors.Is(smoke.Health(t.Context(), w.Client, pca), smoke.Spanner)
	})
	database.SetFault(nil)
	eventually(t, "it is healthy again", func() bool {
		return smoke.Health(t.Context(), w.Client, pca) == nil
	})
	tables := must(w.Authorities["a/pca"].Tables(t.Context()))
	if marks := tables["Marks"]; len(marks) > 0 {
		t.Errorf("the checks left the rows %v", marks)
	}
}

func TestAStartRefusesADatabaseThatItCannotWrite(t *testing.T) {
	t.Parallel()
	w := stacktest.Start(t, stack.Options{Embedded: true})
	pca := w.Authorities["a/pca"]
	env := must(pca.Env())
	env["VPKI_REQUEST_TIMEOUT"] = "2s"

	pca.Database.SetFault(noCommits)
	_, err := instance.StartOn(t.Context(), pca.Engine, env, w.Now, io.Discard)
	if err == nil || !strings.Contains(err.Error(), "the database takes no commit") {
		t.Errorf("the start gave %v", err)
	}
}
