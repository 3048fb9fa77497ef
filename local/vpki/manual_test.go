package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

// script runs shell commands in which vpki is this program.
func (s *shell) script(text string) (output string, err error) {
	sh := testtool.Program(s.t, "sh") // Skip first: Windows may refuse the link.
	bin, program := s.t.TempDir(), s.command()
	must(0, os.Symlink(program.Path, filepath.Join(bin, "vpki")))
	cmd := exec.Command(sh, "-exc", text)
	cmd.Dir, cmd.Env = s.dir, append(program.Env, "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	combined, err := cmd.CombinedOutput()
	return string(combined), err
}

// A block marked sh runs as it stands, beside `vpki up`. One marked text does not.
func TestTheManualsCommandsRun(t *testing.T) {
	t.Parallel()
	root := testtool.ModuleRoot(t)
	for _, page := range append(must(filepath.Glob(filepath.Join(root, "docs", "*.md"))), filepath.Join(root, "README.md")) {
		var commands string
		text := string(must(os.ReadFile(page)))
		for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(text, -1) {
			commands += strings.NewReplacer("go run ./local/vpki", "vpki", "go test ./...", "").Replace(block[1])
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)(#[\w-]+)?\)`).FindAllStringSubmatch(text, -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), link[1]))
			if heading := "(?im)^#+ " + strings.ReplaceAll(strings.TrimPrefix(link[2], "#"), "-", "[ -]") + "$"; err != nil || link[2] != "" && !regexp.MustCompile(heading).Match(target) {
				t.Errorf("%s links to %s%s: %v", page, link[1], link[2], err)
			}
		}
		if commands == "" {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			output, err := newDesk(t).script(commands)
			if strings.Contains(output, "(expired)") { // A slot ended between signing and verifying.
				output, err = newDesk(t).script(commands)
			}
			if err != nil {
				t.Errorf("%v:\n%s", err, output)
			}
		})
	}
}

func TestAClientInPythonGetsAndVerifiesABatch(t *testing.T) {
	t.Parallel()
	testtool.Program(t, "openssl")
	python := ""
	for _, candidate := range []string{"python3", "/usr/bin/python3"} {
		if exec.Command(candidate, "-c", "import cryptography; int | bytes").Run() == nil {
			python = candidate
		}
	}
	if python == "" {
		testtool.Missing(t, "Python 3.10 with cryptography")
	}
	client := filepath.Join(testtool.ModuleRoot(t), "local", "example", "python", "client.py")
	usage := regexp.MustCompile(`(?s)    openssl.*?\n\n`).FindString(string(must(os.ReadFile(client))))
	for _, flags := range [][]string{nil, {"--strict"}} {
		d := newDesk(t, flags...)
		home := d.stack.Domains[0]
		output, err := d.script(strings.Replace(usage, "python3 client.py DIRECTORY-URL root.pem", fmt.Sprintf("%s %q %s %q", python, client, home.DirectoryURL, home.Root), 1))
		_, first, found := strings.Cut(output, "12 pseudonyms verify. The first is ")
		if described, _, _ := d.try(first, "inspect"); err != nil || !found || !strings.Contains(described, "IEEE 1609.2 certificate") {
			t.Errorf("%v:\n%s", err, output)
		}
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	d := desk{shell: newShell(t)}
	d.says(`"format": 1`, "version", "--json")
	d.says("complete ", "completion", "bash")
	d.says("refill\t", "__complete", "vehicle", "ref")
	d.says("derived\nlisted", "__complete", "vehicle", "refill", "car", "--keys", "")
	d.fail("unknown command", "completion", "csh")
}
