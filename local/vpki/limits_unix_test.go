//go:build unix

package main

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/metrics"
	"strings"
	"syscall"
	"testing"
	"time"
)

// capped has the command end if it takes more memory than this, and fail to write a larger file.
const capped, mostMemory, mostFile, mostTime = "CAPPED_AS_VPKI", 384 << 20, 160 << 20, time.Minute

// The race detector's own address space rules out a limit by the kernel, so the program watches itself.
func init() {
	if os.Getenv(capped) == "" {
		return
	}
	must(0, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: mostFile, Max: mostFile}))
	go func() {
		for used := []metrics.Sample{{Name: "/memory/classes/total:bytes"}}; ; time.Sleep(5 * time.Millisecond) {
			if metrics.Read(used); used[0].Value.Uint64() > mostMemory {
				panic("over the cap on memory")
			}
		}
	}()
}

// finish waits for a started command, and kills it at the cap on time.
func finish(cmd *exec.Cmd) (inTime bool, err error) {
	timer := time.AfterFunc(mostTime, func() { _ = cmd.Process.Kill() })
	err = cmd.Wait()
	return timer.Stop(), err
}

type endless string

func (e endless) Read(p []byte) (int, error) {
	return copy(p, strings.Repeat(string(e), len(p)/len(e))), nil
}

// readers are commands, with IN for what each reads, and how they refuse too much.
var readers = map[string]string{
	"oem import IN":                   "is a header with",
	"oem vouch IN out.voucher --id X": "more than 64 KiB",
	"oem register IN":                 "more than 64 KiB",
	"oem list --key IN":               "more than 64 KiB",
	"oem list --root IN":              "more than 1 MiB",
	"ca keygen new.key --encrypt --passphrase-file IN": "more than 64 KiB",
	"ca add-member oem IN":                             "more than 64 KiB",
	"ca init IN --ca root":                             "more than 1 MiB",
	"ca profile IN":                                    "more than 1 MiB",
	"ca trust IN":                                      "more than 1 MiB",
	"plan --costs IN":                                  "more than 1 MiB",
	"vehicle enroll new --id X --voucher IN":           "MiB",
	"vehicle update car --from IN":                     "MiB of pieces",
	"ra validate IN":                                   "MiB",
	"ra revoke --warrant IN":                           "MiB",
	"verify car.oer --trust IN":                        "MiB",
	"inspect IN":                                       "MiB",
}

func TestEveryReaderStopsAtItsLimit(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.drive("car", "a")
	d.env = []string{capped + "=1"}
	huge := func(path string) {
		path = filepath.Join(d.dir, path)
		must(0, os.MkdirAll(filepath.Dir(path), 0o700))
		must(0, os.WriteFile(path, nil, 0o600))
		must(0, os.Truncate(path, 8<<30))
	}
	refuses := func(want, command string, stdin io.Reader) {
		var said bytes.Buffer
		cmd := d.command(strings.Fields(command)...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &said, &said
		must(0, cmd.Start())
		if _, _ = finish(cmd); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(said.String(), want) {
			t.Errorf("vpki %s ends with %v, and not for %q: %.400s", command, cmd.ProcessState, want, &said)
		}
	}
	huge("huge")
	for command, want := range readers {
		refuses(want, strings.Replace(command, "IN", "huge", 1), nil)
		refuses(want, strings.Replace(command, "IN", "-", 1), endless("\x00"))
	}
	refuses("more than 64 KiB", "vehicle sign car", endless("x"))
	refuses("after 1000 faults", "oem import -", io.MultiReader(strings.NewReader("id,public_key\n"), endless("x,y\n")))
	refuses("longer than 64 KiB", "oem import -", io.MultiReader(strings.NewReader("id,public_key\n"), endless("\n")))
	refuses("more than 32 MiB", "oem import -", endless("PK\x03\x04"))
	refuses("not a whole backup", "restore huge --dir restored", nil)
	for file, command := range map[string]string{
		"one/state": "vehicle status one", "two/ceremony.json": "ca status --ca two", "three/stack.json": "status --dir three", "four/kept/kept.json": "backup b --dir four",
	} {
		huge(file)
		refuses("more than", command, nil)
	}
}

func TestASignalEndsAWaitForInput(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.drive("car", "a")
	fifo, signals := filepath.Join(d.dir, "fifo"), []os.Signal{os.Interrupt, syscall.SIGTERM}
	must(0, syscall.Mkfifo(fifo, 0o600))
	ends := func(command string, wait func(stdin io.Writer) io.Closer) {
		var said bytes.Buffer
		cmd := d.command(strings.Fields(command)...)
		stdin := must(cmd.StdinPipe())
		cmd.Stderr = &said
		must(0, cmd.Start())
		defer wait(stdin).Close()
		signals[0], signals[1] = signals[1], signals[0]
		must(0, cmd.Process.Signal(signals[0]))
		if _, _ = finish(cmd); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(said.String(), "signal received") {
			t.Errorf("after %v, vpki %s ends with %v: %s", signals[0], command, cmd.ProcessState, &said)
		}
	}
	for command := range readers {
		// This returns once the command has opened the other end.
		ends(strings.Replace(command, "IN", "fifo", 1), func(io.Writer) io.Closer { return must(os.OpenFile(fifo, os.O_WRONLY, 0)) })
	}
	for _, command := range []string{"oem import -", "ca profile -", "vehicle update car --from -", "verify -"} {
		// A pipe holds less than this, so the command is reading.
		ends(command, func(stdin io.Writer) io.Closer {
			must(io.WriteString(stdin, "id,public_key\n"+strings.Repeat(",,,\n", 60_000)))
			return io.NopCloser(nil)
		})
	}
}

func TestAVehicleIsReadFromAFolderThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.drive("car", "a")
	key, program := d.run("vehicle", "key", "car"), must(os.Executable())
	home := must(os.MkdirTemp("", "vpki-read-only-"))
	folder := filepath.Join(home, "car")
	t.Cleanup(func() { _, _ = os.Chmod(folder, 0o700), os.RemoveAll(home) })
	must(0, os.Rename(filepath.Join(d.dir, "car"), folder))
	as := new(syscall.SysProcAttr)
	if os.Geteuid() == 0 { // No permission stops root, and nobody else reaches its files.
		as.Credential = &syscall.Credential{Uid: 65534, Gid: 65534}
		if copied := filepath.Join(home, "vpki"); os.Link(program, copied) != nil {
			must(0, os.WriteFile(copied, must(os.ReadFile(program)), 0o700))
		}
		program = filepath.Join(home, "vpki")
		must(0, os.Chmod(program, 0o755))
	}
	must(0, os.Chmod(home, 0o755))
	must(0, filepath.WalkDir(folder, func(path string, _ fs.DirEntry, err error) error { return errors.Join(err, os.Chmod(path, 0o555)) }))
	for command, want := range map[string]string{"status": "unexpired pseudonyms", "key": key, "sign": "ice ahead", "refill": "permi"} {
		cmd := d.command("vehicle", command, "car")
		cmd.Path, cmd.Dir, cmd.SysProcAttr, cmd.Stdin = program, home, as, strings.NewReader("ice ahead")
		if said, err := cmd.CombinedOutput(); (err == nil) == (command == "refill") || !strings.Contains(string(said), want) {
			t.Errorf("vehicle %s: %v: %s", command, err, said)
		}
	}
}
