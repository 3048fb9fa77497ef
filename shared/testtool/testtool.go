// Package testtool finds the outside programs and reference files that tests
// use as independent judges. Go alone is enough to pass the tests, so a test
// skips what is missing, except in CI.
package testtool

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Required reports whether a missing tool is a failure instead of a skip.
func Required() bool { return os.Getenv("VPKI_TEST_TOOLS") == "required" }

// Missing ends a test that cannot run without the named tool.
func Missing(t testing.TB, tool string) {
	t.Helper()
	if Required() {
		t.Fatalf("%s is required but not installed", tool)
	}
	t.Skipf("%s is not installed", tool)
}

// Program returns the path of a program on PATH.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name)
	}
	return path
}

// ModuleRoot returns the folder that holds go.mod.
func ModuleRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("no go.mod above the test's folder")
		}
		dir = filepath.Dir(dir)
	}
}

// Reference returns a path in the folder of reference material beside the
// checkout. That folder is optional even in CI.
func Reference(t testing.TB, path string) string {
	t.Helper()
	full := filepath.Join(ModuleRoot(t), "..", "shared", filepath.FromSlash(path))
	if _, err := os.Stat(full); err != nil {
		t.Skipf("the reference file ../shared/%s is absent", path)
	}
	return full
}
