package capture

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

// tool runs a command line whose words have no spaces, with IN as the name of a
// file of the input and OUT as that of the result.
func tool(t *testing.T, command string, input []byte) []byte {
	t.Helper()
	words, dir := strings.Fields(command), t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "IN"), input, 0o600))
	cmd := exec.CommandContext(t.Context(), testtool.Program(t, words[0]), words[1:]...)
	var complaints bytes.Buffer
	cmd.Dir, cmd.Stdin, cmd.Stderr = dir, bytes.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, &complaints)
	}
	if slices.Contains(words, "OUT") {
		return must(os.ReadFile(filepath.Join(dir, "OUT")))
	}
	return out
}

func TestDumpsOfRealToolsAreRead(t *testing.T) {
	for _, command := range []string{
		"xxd", "xxd -p", "xxd -g1", "xxd -i", "xxd -i IN", "xxd -a", "xxd -u -c 32", "xxd -g4", "xxd -g1 -c 8", "xxd -g0", "xxd -d",
		"od -Ax -tx1", "od -Ax -tx1 -v", "od -Ax -tx1z", "od -tx1", "od -Ad -tx1", "od -An -tx1 -v", "od", "od -Ax", "od -x", "od -b", "od -tx4",
		"hexdump", "hexdump -C", "hexdump -x", "hexdump -o", "hexdump -b",
	} {
		t.Run(command, func(t *testing.T) {
			var all []byte
			var wants []string
			for _, c := range []framed{
				{cam, "cam"}, {brief, "brief"}, {overEthernet(cam), "cam"}, {car.Raw, "certificate"},
				{slices.Concat(brief, make([]byte, 128-len(brief)%16)), fmt.Sprint("brief+", 128-len(brief)%16)}, {envelope, "envelope"},
			} {
				text := tool(t, command, c.data)
				holds(t, text, c.want)
				wants = append(wants, linePlace(1+bytes.Count(all, []byte("\n"))+strings.Count(command, "-i IN"))+": "+c.want)
				all = append(all, text...)
			}
			holds(t, all, wants...)
		})
	}
}

func TestDumpsThatCannotBeReadAreRefused(t *testing.T) {
	for command, want := range map[string]string{
		"xxd -e": "little-endian", "xxd -e -g2": "little-endian", "xxd -b": "does not follow", "od -An -tx1": "dump with -v", "od -d": "neither in hex nor in octal",
	} {
		t.Run(command, func(t *testing.T) { holds(t, tool(t, command, cam), "! "+want) })
	}
}

func TestCapturesOfRealToolsAreRead(t *testing.T) {
	frames := [][]byte{overEthernet(cam), arp, sized(addresses+"88dc 03 00 20", brief)}
	var dumps []byte
	for _, frame := range frames {
		dumps = slices.Concat(dumps, []byte("2026-03-01T12:00:00.123456Z\n"), tool(t, "od -Ax -tx1 -v", frame))
	}
	original := tool(t, "text2pcap -q -t ISO IN OUT", dumps)
	for _, format := range []string{"pcap", "nsecpcap", "pcapng"} {
		file := tool(t, "editcap -F "+format+" IN OUT", original)
		for _, item := range holds(t, file, "frame 1: cam", "frame 2: foreign", "frame 3: brief") {
			if !item.Time.Equal(noon) {
				t.Errorf("%s: the time is %s", format, item.Time)
			}
		}
		holds(t, tool(t, "editcap -s 64 -F "+format+" IN OUT", original), "frame 1: ! snap length", "frame 2: foreign", "frame 3: ! snap length")
	}
	holds(t, tool(t, "editcap -a 1:remark IN OUT", original), "frame 1: cam", "frame 2: foreign", "frame 3: brief")
	holds(t, tool(t, "text2pcap -q -l 147 IN OUT", tool(t, "od -Ax -tx1 -v", cam)), "frame 1: cam")
	for _, options := range []string{"-x", "-x -P", "--hexdump noascii", "--hexdump delimit"} {
		items, err := readAll(t, bytes.NewReader(tool(t, "tshark -n -r IN "+options, original)))
		if err != nil || len(items) != 3 || !bytes.Equal(items[0].Data, cam) || !items[1].Foreign || !bytes.Equal(items[2].Data, brief) {
			t.Errorf("tshark %s gives %d items and %v", options, len(items), err)
		}
	}
}

// The frames of the other tests are written by hand, so a second reader vouches for them.
func TestWiresharkFindsTheSameMessagesInOurFrames(t *testing.T) {
	var judged []string
	file := little.section()
	add := func(name string, link uint16, frame []byte) {
		file = slices.Concat(file, little.block(blockInterface, little.pair(link, 0), little.words(0)), little.enhanced(uint32(len(judged)), 1, frame))
		judged = append(judged, name)
	}
	for name, c := range linkCases() {
		if c.want == "cam" && c.link != 147 {
			add(name, c.link, c.data)
		}
	}
	// Wireshark goes on to the message for two PSIDs only, and knows no TPID but 0.
	for _, name := range []string{"WSMP 3", "a PSID of two bytes"} {
		add(name, 1, behind(addresses+"88dc", headed()[name].data))
	}
	add("elements", 1, sized(addresses+"88dc 0b 03 0f01ac 10010c 040194 00 20", cam))
	found := strings.Split(string(tool(t, "tshark -n -r IN -T fields -e ieee1609dot2.sSig", file)), "\n")
	items, err := readAll(t, bytes.NewReader(file))
	if err != nil || len(items) != len(judged) || len(found) <= len(judged) {
		t.Fatalf("of %d frames we read %d (%v), and tshark %d", len(judged), len(items), err, len(found)-1)
	}
	for i, name := range judged {
		if !bytes.Equal(items[i].Data, cam) || !strings.HasSuffix(found[i], inHex(cam[len(cam)-32:])) {
			t.Errorf("%s: we read %s, and tshark the signatures %q", name, summary(items[i]), found[i])
		}
	}
}
