package filecmd

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testtool"
)

const (
	unsecuredHex = "038002abcd"
	geoFrameHex  = "ffffffffffff020000000001" + "8947" + "12000501" + unsecuredHex
	ipFrameHex   = "ffffffffffff020000000001" + "0800" + "45000014"
)

func pcapOf(frames ...string) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(0, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for i, text := range frames {
		frame := must(hex.DecodeString(text))
		must(0, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(int64(i), 5e8), CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	return file.Bytes()
}

func TestInspectPrintsOneItemWithoutItsPlace(t *testing.T) {
	for app, want := range map[*cli.App]string{
		{}:           "IEEE 1609.2 unsecured data\n  Payload  2 B, abcd\n",
		{JSON: true}: "{\n  \"kind\": \"IEEE 1609.2 unsecured data\",\n  \"fields\": [\n    {\n      \"name\": \"Payload\",\n      \"value\": \"2 B, abcd\"\n    }\n  ]\n}\n",
	} {
		if out, err := inspectWith(app, []byte("# one\n"+unsecuredHex+"\n"), "-"); out != want || err != nil {
			t.Errorf("got %q and %v, want %q", out, err, want)
		}
	}
}

func TestInspectNamesTheOlderFormat(t *testing.T) {
	shows(t, []byte("02 15 8001 0102030405060708 00 0000000000000001 0524 01 01 aa 43 01 0000"+strings.Repeat("5a", 64)+"00"),
		"ETSI TS 103 097 v1.2.1 message", "94 B", "Padding  1 B")
}

func TestInspectGoesOnAfterBadItemsAndFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	capture := pcapOf(ipFrameHex, geoFrameHex, geoFrameHex)
	must(0, os.WriteFile("cut.pcap", capture[:len(capture)-1], 0o600))
	must(0, os.WriteFile("ip.pcap", pcapOf(ipFrameHex), 0o600))
	must(0, os.WriteFile("one.hex", []byte(unsecuredHex), 0o600))
	log, paths := []byte("0381004003800100\n"+unsecuredHex+"\nlost!\n"), []string{"-", "absent", "cut.pcap", "ip.pcap", "one.hex"}

	out, err := inspectWith(&cli.App{JSON: true}, log, paths...)
	var got []string
	for line := range strings.Lines(out) {
		var d placedDescription
		must(0, json.Unmarshal([]byte(line), &d))
		got = append(got, fmt.Sprintf("%s|%s|%d|%t|%s", d.File, d.Place, max(d.Time.UnixMilli(), 0), d.Error == "" && d.Kind != "", string(d.Code)))
	}
	if want := []string{
		"-|line 1|0|false|malformed", "-|line 2|0|true|", "-|line 3|0|false|malformed", "absent||0|false|",
		"cut.pcap|frame 2|1500|true|", "cut.pcap||0|false|truncated", "ip.pcap||0|false|malformed", "one.hex||0|true|",
	}; !slices.Equal(got, want) || err == nil || err.Error() != "5 of 8 items could not be read" {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}

	out, _ = inspectWith(new(cli.App), log, paths...)
	for _, want := range []string{
		`"-", line 1: IEEE 1609.2 message: headerInfo at offset 8: truncated`, `"ip.pcap" holds no V2X traffic`, "\n\n\"one.hex\": IEEE 1609.2 unsecured data\n",
		`"cut.pcap", frame 2, 1970-01-01T00:00:01.5Z: IEEE 1609.2 unsecured data`, fmt.Sprintf("stops at byte %d, after frame 2", len(capture)-1),
	} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in\n%s", want, out)
		}
	}
	if out, err := inspectWith(new(cli.App), nil, "cut.pcap"); !errors.Is(err, problem.Truncated) || !strings.Contains(out, "frame 2") {
		t.Errorf("a truncated capture by itself gives %q and %v", out, err)
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestInspectFollowsAPipeUntilItIsInterrupted(t *testing.T) {
	ctx, interrupt := context.WithTimeout(t.Context(), time.Minute)
	defer interrupt()
	silent, w := io.Pipe()
	defer w.Close()
	cmd := inspectCommand(new(cli.App))
	cmd.SetArgs([]string{})
	cmd.SetIn(io.MultiReader(strings.NewReader(geoFrameHex+"\n"), silent))
	cmd.SetOut(writerFunc(func(p []byte) (int, error) { interrupt(); return len(p), nil }))
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	if err := cmd.ExecuteContext(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want an interruption after the first item", err)
	}
}

func TestReadTakesOneItem(t *testing.T) {
	block := func(text string) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: "DATA", Bytes: must(hex.DecodeString(text))}))
	}
	for input, want := range map[string]string{
		geoFrameHex + "0000":                         unsecuredHex,
		string(pcapOf(ipFrameHex, geoFrameHex)):      unsecuredHex,
		block(unsecuredHex) + block("038000"):        unsecuredHex,
		unsecuredHex + "\n" + unsecuredHex:           "several items, at line 1 and at line 2",
		string(pcapOf(geoFrameHex, geoFrameHex)):     "several items, at frame 1 and at frame 2",
		string(pcapOf(ipFrameHex)):                   "no V2X traffic",
		string(pcapOf(geoFrameHex[:30])):             `"-", frame 1: the GeoNetworking packet ends`,
		string(pcapOf(geoFrameHex)) + "\x00\x00\x00": "truncated",
		"": "is empty",
	} {
		cmd := new(cobra.Command)
		cmd.SetContext(t.Context())
		cmd.SetIn(strings.NewReader(input))
		if data, err := Read(cmd, "-"); hex.EncodeToString(data) != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q gives %x and %v, want %s", input, data, err, want)
		}
	}
}

func TestInspectDescribesRealTraffic(t *testing.T) {
	wants := map[string][]string{
		"eu-cam-full.msg.oer":              {"36 (CAM)", "certificate e73f07427e754523"},
		"eu-cam-full.gn.bin":               {"36 (CAM)", "certificate e73f07427e754523"},
		"eu-cam-digest.msg.oer":            {"digest e73f07427e754523"},
		"eu-denm-brainpool.msg.oer":        {"ECDSA on brainpoolP256r1", "(47.0695763, 15.4199343)"},
		"eu-spatem.msg.oer":                {"SPATEM", "Location"},
		"us-bsm-group-linkage.msg.oer":     {"certificate 93430c12b3b0fd68", "implicit", "group value"},
		"us-bsm-digest.msg.oer":            {"digest 93430c12b3b0fd68"},
		"us-bsm-implicit.msg.oer":          {"32 (BSM)", "implicit"},
		"us-tim-padded.msg.oer":            {" 131", "1 B after the end"},
		"us-bsm-unsecured.oer":             {"unsecured data", "177 B"},
		"openscms-encrypted.oer":           {"encrypted data", "certRecipInfo 0000000000000000, by ECIES on NIST P-256", "306 B"},
		"openscms-cert-request.oer":        {"certificate request", "127 B"},
		"openscms-no-permissions.cert.oer": {"none of any kind"},
		"penta-implicit.msg.oer":           {"2019-10-31 03:57:35", "implicit"},
		"iss-preprod-rsu-1.cert.oer":       {"implicit"},
		"cam-digest-signer.msg.oer":        {"digest 0ba2d2fb6a0c62d2"},
		"eu-ectl-CE4CF6C19BFED720.msg.oer": {"624 (CTL)", "brainpoolP384r1"},
		"etsi-CERT_IUT_C_AT.cert.oer":      {"f2769432f8d78c65", "rectangles"},
		"etsi-CERT_IUT_E_AT.cert.oer":      {"d43105ad7282628f", "country"},
		"etsi-CERT_IUT_A_B_AT.cert.oer":    {"ba7523292c51fc94", "brainpool"},
	}
	var log strings.Builder
	paths := slices.Concat(
		must(filepath.Glob(filepath.Join(testtool.Reference(t, "ieee1609dot2/traffic"), "*"))),
		must(filepath.Glob(filepath.Join(testtool.Reference(t, "ieee1609dot2/samples"), "*"))))
	for _, path := range paths {
		name, raw := filepath.Base(path), must(os.ReadFile(path))
		kind := "IEEE 1609.2 "
		if strings.Contains(name, ".cert.") {
			kind += "certificate\n"
		} else if strings.Contains(name, ".msg.") {
			kind += "message\n"
		}
		t.Run(name, func(t *testing.T) { shows(t, raw, append(wants[name], kind)...) })
		delete(wants, name)
		fmt.Fprintf(&log, "%x\n", raw)
	}
	if len(wants) > 0 {
		t.Errorf("files are missing: %v", wants)
	}
	if out, err := inspectWith(&cli.App{JSON: true}, []byte(log.String()), "-"); err != nil || strings.Count(out, "\n") != len(paths) {
		t.Errorf("a log of all %d gives %d objects and %v", len(paths), strings.Count(out, "\n"), err)
	}
}
