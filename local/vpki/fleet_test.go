package main

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/sealed"
)

func TestAFleetIsImportedListedAndExported(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	keys := make([]string, 1205)
	for i := range keys {
		keys[i] = fmt.Sprintf("%x", must(p256.Compress(must(sealed.Generate()).Private.Public())))
	}
	keys[7] = strings.TrimSpace(d.run("vehicle", "key", "car"))
	file := "Fleet;\n\nVIN;Public Key\n=cmd();" + keys[1200] + "\n"
	for i := range 1200 {
		file += fmt.Sprintf("wvw%04d;%s\n", i, keys[i])
	}
	d.write("broken.csv", file+"last;00\n")
	d.fail("row 1205: the public key", "oem", "import", "broken.csv")
	d.says(`"count": 0`, "oem", "list", "--json")
	read, _, _ := d.try(file, "oem", "import", "-", "--dry-run", "--dir", "nowhere")
	if !strings.HasPrefix(read, keys[1200]+"  =CMD()\n"+keys[0]+"  WVW0000\n") || strings.Count(read, "\n") != 1201 {
		t.Errorf("the dry run printed %.200q", read)
	}

	d.write("fleet.csv", file)
	d.says("Registered 1201 vehicles", "oem", "import", "fleet.csv")
	d.write("more.csv", "id,public_key\nnew,"+keys[1201]+"\nWVW0007,"+keys[1202]+"\n WVW0008,"+keys[8]+"\ntwin,"+keys[9])
	d.fail(`"registered": 1,
  "already_registered": 1,
  "refused": 2`, "oem", "import", "more.csv", "--json")
	d.fail("row 3: ", "oem", "import", "more.csv")
	d.fail(`row 5: "TWIN" has the key of the registered vehicle "WVW0009"`, "oem", "import", "more.csv")
	d.fail(`"WVW0O07" has the key of the registered vehicle "WVW0007"`, "vehicle", "enroll", "car", "--id", "wvw0O07")
	d.fail("cra is a new folder", "vehicle", "enroll", "cra", "--id", "wvw0007")
	// An imported vehicle needs no voucher, and no key but its own.
	d.says("WVW0007", "vehicle", "enroll", "car", "--id", "wvw0007", "--key", d.key("a/detector"))

	seen, after := map[string]bool{}, ""
	for pages := 1; pages == 1 || after != ""; pages++ {
		var page struct {
			Vehicles []struct{ ID string }
			Next     string
		}
		must(0, json.Unmarshal([]byte(d.run("oem", "list", "--json", "--contains", "wvw0", "--limit", "450", "--after", after)), &page))
		for _, v := range page.Vehicles {
			seen[v.ID] = true
		}
		if after = page.Next; len(seen) != min(450*pages, 1000) {
			t.Fatalf("%d pages hold %d vehicles", pages, len(seen))
		}
	}
	d.run("ra", "revoke", "--vehicle", "new", "--reason", "scrapped")
	if out := d.run("oem", "list", "--revoked"); !strings.HasPrefix(out, `"NEW"`) || strings.Count(out, "\n") != 1 {
		t.Errorf("the revoked vehicles are %s", out)
	}
	d.write("export.csv", d.says("\n'=CMD(),A", "oem", "list", "--csv"))
	d.says("Registered 0 vehicles; 1202 were registered before", "oem", "import", "export.csv")
}

func TestAVehicleRunsAndExportsInTheStrictProfile(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "--strict")
	d.write("profile.json", `{"strict": true, "permissions": [{"psid": 36, "ssp": "Af/8"}, {"psid": 141}], "countries": [276]}`)
	d.run("ca", "profile", "profile.json")
	d.run("status", "--wait", "2m")
	d.run("vehicle", "enroll", "car", "--id", "car")

	run, log := d.command("vehicle", "run", "car", "--ahead", "2h"), filepath.Join(d.dir, "run.log")
	run.Stdout = must(os.Create(log))
	must(0, run.Start())
	defer func() { _ = run.Process.Kill() }()
	d.eventually("its tickets end", "vehicle", "status", "car")
	d.eventually("Wrote", "vehicle", "export", "car", "out")
	var exported struct {
		Pseudonyms []struct {
			Certificate, Key string
			Chain            []string
			Until            time.Time `json:"valid_until"`
		}
	}
	must(0, json.Unmarshal([]byte(d.run("vehicle", "export", "car", "out", "--json")), &exported))
	said := d.says("--security.permissive-identified-region", "vehicle", "export", "car", "out")
	content := func(path string) []byte { return must(os.ReadFile(filepath.Join(d.dir, path))) }
	for _, e := range exported.Pseudonyms {
		block, _ := pem.Decode(content(e.Key))
		key := must(x509.ParsePKCS8PrivateKey(block.Bytes)).(*ecdsa.PrivateKey)
		p, pca, root := must(ieee1609dot2.ParseCertificate(content(e.Certificate))), must(ieee1609dot2.ParseCertificate(content(e.Chain[0]))), must(ieee1609dot2.ParseCertificate(content(e.Chain[1])))
		if p.CheckIssuedBy(pca) != nil || pca.CheckIssuedBy(root) != nil || !key.PublicKey.Equal(must(p.PublicKey())) {
			t.Fatalf("the files of %s do not fit together", e.Certificate)
		}
		if !e.Until.Equal(p.NotAfter) || !strings.Contains(said, p.NotAfter.Format(time.RFC3339)+"  "+e.Certificate) || !strings.Contains(said, pca.NotAfter.Format(time.RFC3339)+"  "+e.Chain[0]) {
			t.Fatalf("%s ends at %v, and export says %v and\n%s", e.Certificate, p.NotAfter, e.Until, said)
		}
		if p.BinaryID != nil || !p.Permits(141) || p.Permits(37) || string(p.Permissions[0].SSP) != "\x01\xff\xfc" || p.Region.Identified[0].Country != 276 {
			t.Fatalf("%s is not in the profile: %v", e.Certificate, p.Describe())
		}
	}
	if n := len(exported.Pseudonyms); n < int(4*time.Hour/(5*time.Minute))-1 {
		t.Errorf("the vehicle holds %d pseudonyms", n)
	}
	if runtime.GOOS == "windows" {
		return
	}
	must(0, run.Process.Signal(os.Interrupt))
	if err := run.Wait(); err != nil || !strings.Contains(string(content("run.log")), "Got ") {
		t.Errorf("the run ended with %v, after %s", err, content("run.log"))
	}
}
