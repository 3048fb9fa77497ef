package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/testtool"
)

// script runs shell commands in which vpki is this program.
func (s *shell) script(text string) (output string, err error) {
	sh := testtool.Program(s.t, "sh") // Skip first: Windows may refuse the link.
	bin, program := s.t.TempDir(), s.command()
	must(0, os.Symlink(program.Path, filepath.Join(bin, "vpki")))
	cmd := exec.Command(sh, "-ec", text)
	cmd.Dir, cmd.Env = s.dir, append(program.Env, "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	combined, err := cmd.CombinedOutput()
	return string(combined), err
}

func manual(t *testing.T) []string {
	root := testtool.ModuleRoot(t)
	return append(must(filepath.Glob(filepath.Join(root, "docs", "*.md"))), filepath.Join(root, "README.md"))
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	for _, page := range manual(t) {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]*)(#[\w-]+)?\)`).FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page))))
			anchors := regexp.MustCompile(`[^\w\n#-]`).ReplaceAllString(strings.NewReplacer("# ", "#", " ", "-").Replace(strings.ToLower(string(target))), "")
			if err != nil || link[2] != "" && !strings.Contains(anchors, link[2]+"\n") {
				t.Errorf("%s links to %s%s: %v", page, link[1], link[2], err)
			}
		}
	}
}

var (
	block = regexp.MustCompile("(?ms)^( *)```(sh|console|json \\S+)\n(.*?)^ *```")
	// The text names the stack for the blocks below it.
	beside = regexp.MustCompile("[Bb]eside `vpki up([^`]*)`")
	// varying is what differs from run to run, or with the width of a column.
	varying = regexp.MustCompile(`\s*…\s*|[0-9a-f]{8,}|\d\d+|\s+`)
)

// shows reports whether a command's output is what the manual has.
func shows(output, manual string) bool {
	pattern := varying.ReplaceAllStringFunc(regexp.QuoteMeta(strings.TrimSpace(manual)), func(part string) string {
		switch strings.TrimSpace(part) {
		case "":
			return `\s+`
		case "…":
			return `.*`
		}
		return `[0-9a-f]+`
	})
	return regexp.MustCompile(`(?s)^` + pattern + `$`).MatchString(strings.TrimSpace(output))
}

// follow does what a page says. A command must print what stands below it, if anything does,
// and fails only if that is an error. A block marked text does not run.
func follow(t *testing.T, page string) error {
	desks := map[string]desk{}
	for _, at := range block.FindAllStringSubmatchIndex(page, -1) {
		flags, indent, kind, body := "", page[at[2]:at[3]], page[at[4]:at[5]], page[at[6]:at[7]]
		for _, named := range beside.FindAllStringSubmatch(page[:at[0]], -1) {
			flags = named[1]
		}
		if desks[flags].shell == nil {
			desks[flags] = newDesk(t, strings.Fields(flags)...)
		}
		if name, isFile := strings.CutPrefix(kind, "json "); isFile {
			desks[flags].write(name, body)
			continue
		} else if kind == "sh" {
			body = "$ " + strings.NewReplacer("go run ./local/vpki", "vpki", "go test ./...", "").Replace(body)
		}
		for _, step := range strings.Split("\n"+body, "\n"+indent+"$ ")[1:] {
			command, want, _ := strings.Cut(step, "\n")
			want = strings.TrimSpace(want)
			if output, err := desks[flags].script(command); (err != nil) != strings.HasPrefix(want, "vpki: ") || want != "" && !shows(output, want) {
				return fmt.Errorf("%s\nends with %w and prints\n%s\nand the manual has\n%s", command, err, output, want)
			}
		}
	}
	return nil
}

func TestTheManualsCommandsPrintWhatItShows(t *testing.T) {
	t.Parallel()
	for _, path := range manual(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			page, began := string(must(os.ReadFile(path))), time.Now()
			err := follow(t, page)
			if err != nil && time.Now().Truncate(5*time.Minute).After(began) { // A slot may have ended between signing and verifying.
				err = follow(t, page)
			}
			if err != nil {
				t.Error(err)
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
