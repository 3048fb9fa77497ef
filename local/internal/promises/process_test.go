package promises_test

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/vpkiaas/vpki/local/internal/emulator"
	"github.com/vpkiaas/vpki/local/internal/stack"
	"github.com/vpkiaas/vpki/local/internal/stack/stacktest"
	"github.com/vpkiaas/vpki/shared/testtool"
)

var image struct {
	sync.Once
	dir string
	err error
}

func TestMain(m *testing.M) {
	stack.ServeIfReplica()
	// These tests mostly wait, so more of them than there are cores can run at once.
	if !racing() {
		must(0, flag.Set("test.parallel", fmt.Sprint(3*runtime.GOMAXPROCS(0))))
		debug.SetGCPercent(400)
	}
	code := m.Run()
	if image.dir != "" {
		_ = os.RemoveAll(image.dir)
	}
	os.Exit(code)
}

// startProcesses runs a stack on the real clock. Each replica is the image's
// program, or this one where that cannot run or has no Spanner to talk to.
func startProcesses(t *testing.T, o stack.Options) *stacktest.World {
	t.Helper()
	if _, found := emulator.FindSpanner(); !found || stacktest.OnSQLite() || runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		return stacktest.Start(t, must(stack.InProcesses(o)))
	}
	o.Program = imageProgram(t)
	return stacktest.Start(t, o)
}

// racing reports whether the race detector is on, which multiplies this program's memory.
func racing() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// parallelUnlessRacing is for a test that needs the machine to itself under the race detector.
func parallelUnlessRacing(t *testing.T) {
	if !racing() {
		t.Parallel()
	}
}

// imageProgram builds the program as the build step does, but without a shell.
func imageProgram(t *testing.T) string {
	t.Helper()
	root, script := buildStep(t)
	image.Do(func() {
		image.dir = must(os.MkdirTemp("", "vpki-image-"))
		image.err = runGoCommand(root, strings.ReplaceAll(script, "$_STAGE", image.dir))
	})
	if image.err != nil {
		t.Fatal(image.err)
	}
	return filepath.Join(image.dir, "serve")
}

// buildStep returns the script of cloudbuild.yaml's build step, and its folder.
func buildStep(t *testing.T) (dir, script string) {
	t.Helper()
	dir = testtool.ModuleRoot(t)
	var build struct{ Steps []struct{ ID, Script string } }
	must(0, yaml.Unmarshal(must(os.ReadFile(filepath.Join(dir, "cloudbuild.yaml"))), &build))
	for _, step := range build.Steps {
		if step.ID == "build" {
			return dir, step.Script
		}
	}
	t.Fatal("cloudbuild.yaml has no build step")
	return "", ""
}

// runGoCommand runs a script of one line: variables, go, and its arguments.
func runGoCommand(dir, script string) error {
	line := regexp.MustCompile(`^#!.*\n((?:\w+=\w+ )*)go (.*)\n$`).FindStringSubmatch(script)
	if line == nil {
		return fmt.Errorf("the script is not one go command: %q", script)
	}
	cmd := exec.Command("go")
	for _, word := range regexp.MustCompile(`(?:'[^']*'|"[^"]*"|\S)+`).FindAllString(line[2], -1) {
		cmd.Args = append(cmd.Args, strings.NewReplacer(`'`, "", `"`, "").Replace(word))
	}
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), strings.Fields(line[1])...), os.Stderr
	return cmd.Run()
}

func TestTheBuildStepMakesTheProgramThatIsTested(t *testing.T) {
	t.Parallel()
	sh, stage := testtool.Program(t, "sh"), t.TempDir()
	tested := must(os.ReadFile(imageProgram(t)))
	root, script := buildStep(t)
	cmd := exec.Command(sh, "-euc", script)
	cmd.Dir, cmd.Env = root, append(os.Environ(), "_STAGE="+stage)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	if !bytes.Equal(must(os.ReadFile(filepath.Join(stage, "serve"))), tested) {
		t.Error("a shell builds another program from the step than the tests do")
	}
}
