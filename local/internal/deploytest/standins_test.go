//go:build deploy && linux

package deploytest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// The stand-ins for gcloud and terraform are links to the test program. Each sends its
// command to the project, at the URL in this variable.
const callVariable = "STAND_IN_URL"

// call is one command of a stand-in.
type call struct {
	Program, Dir, Stdin string
	Args                []string

	answer chan answer
}

// answer is what a stand-in prints. It fails if Error is set.
type answer struct{ Stdout, Error string }

// forwardCall is a stand-in's main function.
func forwardCall(program string) (status int) {
	a, err := ask(call{Program: program, Args: os.Args[1:]})
	if err != nil {
		a.Error = err.Error()
	}
	fmt.Print(a.Stdout)
	if a.Error != "" {
		fmt.Fprintf(os.Stderr, "%s: %s\n", program, a.Error)
		return 1
	}
	return 0
}

func ask(c call) (a answer, err error) {
	c.Dir, err = os.Getwd()
	if err != nil {
		return a, err
	}
	if slices.Contains(c.Args, "console") {
		stdin, err := io.ReadAll(os.Stdin)
		if err != nil {
			return a, err
		}
		c.Stdin = string(stdin)
	}
	body, err := json.Marshal(c)
	if err != nil {
		return a, err
	}
	response, err := http.Post(os.Getenv(callVariable), "application/json", bytes.NewReader(body))
	if err != nil {
		return a, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&a)
	return a, err
}

// listenForCalls passes the stand-ins' commands to whichever script is being waited for.
func (p *project) listenForCalls() {
	p.calls = make(chan call)
	ctx := p.t.Context()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := call{answer: make(chan answer, 1)}
		if err := json.NewDecoder(r.Body).Decode(&c); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		select {
		case p.calls <- c:
		case <-ctx.Done():
		}
		select {
		case a := <-c.answer:
			_ = json.NewEncoder(w).Encode(a) // The stand-in reports an answer that is cut short.
		case <-ctx.Done():
		}
	}))
	p.t.Cleanup(server.Close)
	p.callAddress = server.URL
}

// wait runs a script, and carries out its stand-ins' commands meanwhile. They run on the
// test's own goroutine, and so may end the test.
func (p *project) wait(script *exec.Cmd) (printed string, err error) {
	var combined bytes.Buffer
	script.Stdout = &combined
	script.Stderr = &combined
	script.Env = append(script.Env, callVariable+"="+p.callAddress)
	ended := make(chan error, 1)
	go func() { ended <- script.Run() }()
	for {
		select {
		case err := <-ended:
			return combined.String(), err
		case c := <-p.calls:
			c.answer <- p.carryOut(c)
		}
	}
}

func (p *project) carryOut(c call) answer {
	command := p.gcloud
	if c.Program == "terraform" {
		command = p.terraform
	}
	stdout, err := command(c)
	if err != nil {
		return answer{Error: err.Error()}
	}
	return answer{Stdout: stdout}
}

// link puts the stand-ins, or this machine's programs of those names, into a folder.
func (p *project) link(dir string, names ...string) {
	for _, name := range names {
		target := filepath.Join(*work, "bin", "rehearsal")
		if name != "gcloud" && name != "terraform" {
			target = program(p.t, name)
		}
		check(p.t, os.Symlink(target, filepath.Join(dir, name)))
	}
}

// gcloud knows the commands that the manual uses.
func (p *project) gcloud(c call) (string, error) {
	is := func(command string) bool { return strings.HasPrefix(strings.Join(c.Args, " "), command+" ") }
	switch {
	case is("auth login"), is("config set"), is("services enable"), is("storage buckets create"):
		return "", nil
	case is("builds submit"):
		return "", p.build(c.Dir, c.Args[slices.Index(c.Args, "--substitutions")+1])
	case is("artifacts docker tags add"):
		return output(p.t, gcrane("copy", c.Args[4], c.Args[5])), nil
	}
	return "", fmt.Errorf("the rehearsal does not know %q", c.Args)
}

// terraform knows the commands that the manual and the build use, and records each.
func (p *project) terraform(c call) (string, error) {
	if dir, changed := strings.CutPrefix(c.Args[0], "-chdir="); changed {
		c.Dir = filepath.Join(c.Dir, dir)
		c.Args = c.Args[1:]
	}
	command := strings.Join(c.Args, " ")
	p.terraformCalls = append(p.terraformCalls, command)
	switch {
	case c.Args[0] == "init":
		_, err := os.Stat(filepath.Join(c.Dir, "backend.tf"))
		return "", err
	case c.Args[0] == "apply":
		flags, targets := parseApply(c.Args[1:])
		p.apply(c.Dir, flags, targets)
		return "", nil
	case c.Args[0] == "console":
		terraform, _ := terraformIn(p.t, c.Dir)
		return terraform(c.Stdin, "console") + "\n", nil
	case p.applied == nil:
		return "", errors.New("there is no state")
	case command == "state list":
		var addresses strings.Builder
		for _, r := range p.applied.Resources {
			fmt.Fprintln(&addresses, r.Address)
		}
		return addresses.String(), nil
	case strings.HasPrefix(command, "output -raw "):
		return p.applied.text(c.Args[2]), nil
	case c.Args[0] == "output":
		return string(p.applied.Outputs[c.Args[len(c.Args)-1]].After) + "\n", nil
	}
	return "", fmt.Errorf("the rehearsal does not know %q", c.Args)
}

// parseApply returns an apply's variables, as flags, and its targets.
func parseApply(args []string) (flags, targets []string) {
	for i, arg := range args {
		if arg == "-var" {
			flags = append(flags, arg, args[i+1])
		}
		if target, isTarget := strings.CutPrefix(arg, "-target="); isTarget {
			targets = append(targets, target)
		}
	}
	return flags, targets
}
