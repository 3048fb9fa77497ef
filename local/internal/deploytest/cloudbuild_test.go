//go:build deploy && linux

package deploytest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/vpkiaas/vpki/local/internal/emulator"
)

// buildConfig is cloudbuild.yaml.
type buildConfig struct {
	Steps         []buildStep
	Substitutions map[string]string
	Timeout       time.Duration
	Options       struct {
		Automap bool `yaml:"automapSubstitutions"`
	}
}

type buildStep struct{ ID, Name, Dir, Script string }

// build stands in for Cloud Build. It uploads a checkout, and runs each step's script as written.
func (p *project) build(checkout, substitution string) error {
	workspace := p.upload(checkout)
	var config buildConfig
	check(p.t, yaml.Unmarshal([]byte(readFile(p.t, filepath.Join(checkout, "cloudbuild.yaml"))), &config))
	if !config.Options.Automap {
		return errors.New("without automapSubstitutions, a script gets no substitutions")
	}
	env := []string{"HOME=" + p.t.TempDir(), "BUILD_ID=" + strings.ToLower(rand.Text())}
	for name, value := range config.Substitutions {
		env = append(env, name+"="+value)
	}
	env = append(env, substitution)
	// The modules have been downloaded, and the compiler's cache only saves time.
	for _, name := range []string{"GOMODCACHE", "GOPROXY", "GOSUMDB", "GOCACHE"} {
		env = append(env, name+"="+output(p.t, exec.Command("go", "env", name)))
	}

	ctx, cancel := context.WithTimeout(p.t.Context(), config.Timeout)
	defer cancel()
	for _, step := range config.Steps {
		if step.ID == "test" && p.skipTestStep {
			continue
		}
		began := time.Now()
		printed, err := p.wait(p.stepCommand(ctx, step, workspace, env))
		if err != nil {
			return fmt.Errorf("the build's step %s: %w\n%s", step.ID, err, tail(printed))
		}
		p.t.Logf("the build's step %s took %v", step.ID, time.Since(began).Round(time.Second))
	}
	return nil
}

// upload copies the files that the real gcloud would send, and returns their folder.
func (p *project) upload(checkout string) string {
	list := exec.Command(program(p.t, "gcloud"), "meta", "list-files-for-upload")
	list.Dir = checkout
	list.Env = append(os.Environ(),
		"CLOUDSDK_CONFIG="+p.t.TempDir(),
		"CLOUDSDK_CORE_CHECK_GCE_METADATA=false",
		"CLOUDSDK_COMPONENT_MANAGER_DISABLE_UPDATE_CHECK=true",
	)
	workspace := filepath.Join(*work, "workspace")
	check(p.t, os.RemoveAll(workspace))
	for name := range strings.SplitSeq(output(p.t, list), "\n") {
		writeFile(p.t, filepath.Join(workspace, name), readFile(p.t, filepath.Join(checkout, name)))
	}
	return workspace
}

// stepCommand returns what runs a step's script, with only the programs that its image has.
func (p *project) stepCommand(ctx context.Context, step buildStep, workspace string, env []string) *exec.Cmd {
	path := p.t.TempDir()
	p.link(path, "sh", "cat", "cmp", "cp", "grep", "head", "install", "mkdir", "mv", "rm", "sed", "sleep", "tail", "tar")
	name, version, _ := strings.Cut(step.Name, ":")
	switch {
	case name == "golang" && strings.HasPrefix(runtime.Version()+".", "go"+version+"."):
		p.link(path, "go", "gcc", "as", "ld", "git", "curl", "openssl", "od", "date")
	case name == "hashicorp/terraform":
		p.link(path, "terraform")
	default:
		p.t.Fatalf("the rehearsal, on %s, has nothing in place of the image %s", runtime.Version(), step.Name)
	}

	script := filepath.Join(p.t.TempDir(), step.ID)
	if !strings.HasPrefix(step.Script, "#!") {
		step.Script = "#!/bin/sh\n" + step.Script
	}
	writeFile(p.t, script, step.Script)
	// The tests would find Spanner's emulator without the PATH, and no step's image has it.
	spanner, _ := emulator.FindSpanner()
	const hide = `"$1" --bind /dev/null "$2" && exec "$3"`
	cmd := exec.CommandContext(ctx, program(p.t, "unshare"), "--mount", "sh", "-c", hide, "sh", program(p.t, "mount"), spanner, script)
	cmd.Dir = filepath.Join(workspace, step.Dir)
	cmd.Env = append([]string{"PATH=" + path}, env...)
	return cmd
}
