package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/vpkiaas/vpki/shared/testtool"
)

func inCheckout(t *testing.T, name string) string {
	return string(must(os.ReadFile(filepath.Join(testtool.ModuleRoot(t), name))))
}

// chooser asks gcloud's library, whose patterns differ from git's, about each
// file. The gcloud command itself would look for a metadata server.
const chooser = `
import sys
sys.path[:0] = [sys.argv[1], sys.argv[1] + "/third_party"]
from googlecloudsdk.command_lib.util.gcloudignore import FileChooser
print(*filter(FileChooser.FromFile(".gcloudignore").IsIncluded, sys.argv[2:]))
`

// words returns what a program prints at the top of the checkout.
func words(t *testing.T, program string, args ...string) []string {
	cmd := exec.Command(testtool.Program(t, program), args...)
	cmd.Dir = testtool.ModuleRoot(t)
	return strings.Fields(string(must(cmd.Output())))
}

// uploaded returns those of some files that a build would get.
func uploaded(t *testing.T, files []string) []string {
	library := filepath.Join(must(filepath.EvalSymlinks(testtool.Program(t, "gcloud"))), "..", "..", "lib")
	if _, err := os.Stat(filepath.Join(library, "googlecloudsdk")); err != nil {
		testtool.Missing(t, "gcloud's library")
	}
	return words(t, "python3", append([]string{"-B", "-c", chooser, library}, files...)...)
}

func TestABuildUploadsTheSettingsAndNoSecret(t *testing.T) {
	t.Parallel()
	settings := []string{"terraform/.terraform.lock.hcl", "terraform/backend.tf", "terraform/ceremony.auto.tfvars.json", "terraform/terraform.tfvars"}
	files := slices.Clone(settings)
	for _, dir := range []string{"", "terraform/", "local/vpki/"} {
		for _, secret := range []string{
			"maker.key", "maker", "key.pem", "root/ceremony.json", "car/state", ".vpki/stack.json", "backup.age", "credentials.json",
			"terraform.tfstate", ".terraform/modules/copy.tf",
		} {
			files = append(files, dir+secret)
		}
	}
	if got := uploaded(t, files); !slices.Equal(got, settings) {
		t.Errorf("a build uploads %q", got)
	}
}

func TestTheDeploymentPageKeepsKeysOutOfTheCheckout(t *testing.T) {
	t.Parallel()
	paths := regexp.MustCompile(`--(?:key|oem|operator|ca|root) (\S+)|keygen (\S+)`).FindAllStringSubmatch(inCheckout(t, "docs/deploy.md"), -1)
	if len(paths) == 0 {
		t.Fatal("the page names no key")
	}
	for _, path := range paths {
		if !strings.HasPrefix(path[1]+path[2], "~/") {
			t.Errorf("%q is in the checkout", path[0])
		}
	}
}

func TestABuildFitsANewProject(t *testing.T) {
	t.Parallel()
	var build struct {
		Steps   []struct{ Script string }
		Timeout time.Duration
		Options struct {
			Machine string `yaml:"machineType"`
		}
	}
	must(0, yaml.Unmarshal([]byte(inCheckout(t, "cloudbuild.yaml")), &build))
	if build.Options.Machine != "" {
		t.Errorf("a new project may be refused %s", build.Options.Machine)
	}
	limit := regexp.MustCompile(`go test -timeout (\w+)`).FindStringSubmatch(build.Steps[0].Script)
	if limit == nil {
		t.Fatal("the tests have Go's ten minutes, on two cores")
	}
	if tests := must(time.ParseDuration(limit[1])); tests < 40*time.Minute || build.Timeout < tests+20*time.Minute {
		t.Errorf("the tests have %v, and the whole build %v", tests, build.Timeout)
	}
}
