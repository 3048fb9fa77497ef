//go:build deploy && linux

package deploytest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/transport"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

// The sources that .ci/deploy has prepared: the working tree, and the last release.
const tree, release = "tree", "release"

// The manual's commands for a new image and for a new directory.
const (
	submitBuild  = "$(terraform -chdir=terraform output -raw build_command)"
	exportTFVars = "vpki ca tfvars --ca ~/root > terraform/ceremony.auto.tfvars.json"
	applyAll     = "terraform -chdir=terraform apply"
)

// operator is a person's shell, in a checkout, with the vpki of that checkout.
type operator struct {
	*project
	home, checkout, bin string
	// client is that of the vehicles that enrol returns, and cars counts those.
	client transport.Client
	cars   int
}

// vpkiScript is the vpki on an operator's PATH. It names the emulators to the commands
// that would otherwise ask Google. Its verbs are the program, the KMS and Spanner.
const vpkiScript = `#!/bin/sh
case $1 in
ca) exec %[1]s "$@" --kms-endpoint %[2]s ;;
audit) exec %[1]s "$@" --kms-endpoint %[2]s --spanner-endpoint %[3]s ;;
*) exec %[1]s "$@" ;;
esac
`

func newOperator(p *project, source, home string) *operator {
	o := &operator{project: p, home: home, checkout: filepath.Join(p.t.TempDir(), "vpki"), bin: p.t.TempDir()}
	check(p.t, os.CopyFS(o.checkout, os.DirFS(filepath.Join(*work, source))))
	p.link(o.bin, "gcloud", "terraform")
	vpki := filepath.Join(*work, "bin", "vpki-"+source)
	writeFile(p.t, filepath.Join(o.bin, "vpki"), fmt.Sprintf(vpkiScript, vpki, p.kms.Endpoint(), p.spanner.link.Addr()))
	return o
}

// try runs shell commands in the checkout. In them, $DOMAIN is the flags that name the domain.
func (o *operator) try(script string) (printed string, err error) {
	cmd := exec.CommandContext(o.t.Context(), program(o.t, "bash"), "-e", "-o", "pipefail", "-c", script)
	cmd.Dir = o.checkout
	cmd.Env = []string{"HOME=" + o.home, "PATH=" + o.bin + ":" + os.Getenv("PATH")}
	if o.applied != nil {
		cmd.Env = append(cmd.Env, "DOMAIN=--url "+o.applied.text("directory_url")+" --root "+o.rootFile())
	}
	return o.wait(cmd)
}

// run is try for commands that must succeed, and print something that matches a pattern.
func (o *operator) run(script, pattern string) {
	o.t.Helper()
	printed, err := o.try(script)
	if err != nil || !regexp.MustCompile(pattern).MatchString(printed) {
		o.t.Fatalf("%s\nshould print /%s/, but ends with %v and prints:\n%s", script, pattern, err, printed)
	}
}

// refused is try for commands that must fail, and say why.
func (o *operator) refused(script, reason string) {
	o.t.Helper()
	printed, err := o.try(script)
	if err == nil || !strings.Contains(printed, reason) {
		o.t.Fatalf("%s\nshould fail with %q, but ends with %v and prints:\n%s", script, reason, err, printed)
	}
}

func (o *operator) rootFile() string { return filepath.Join(o.home, "root", "root.pem") }

var manualSteps = regexp.MustCompile("(?s)## Steps\n.*?```text\n(.*?)```")

// followManual runs the steps of the checkout's docs/deploy.md, for a DNS name.
func (o *operator) followManual(dnsName string) {
	o.run("mkdir ~/keys; for name in maker one two; do vpki ca keygen ~/keys/$name.key; done", "")
	block := manualSteps.FindStringSubmatch(readFile(o.t, filepath.Join(o.checkout, "docs", "deploy.md")))
	if block == nil {
		o.t.Fatal("docs/deploy.md has no steps")
	}
	steps := strings.Split(block[1], "\n\n")
	for i, step := range steps {
		title, _, _ := strings.Cut(step, "\n")
		o.t.Log(title)
		if i == len(steps)-1 {
			o.run(step, "ok +it refills at pilot/pca")
		} else {
			o.run(step, "")
		}
		if i == 0 {
			o.run("sed -i s/pki.example.com/"+dnsName+"/ terraform/terraform.tfvars", "")
		}
	}
}

// enrol returns a new vehicle of the working tree's client, whose folder is ~/ID.
func (o *operator) enrol() (car *vehicle.Vehicle, id string) {
	ctx := o.t.Context()
	root, err := site.ReadRoot(ctx, o.rootFile())
	check(o.t, err)
	keys, err := site.ReadKeys(ctx, []string{filepath.Join(o.home, "keys", "maker.key")}, nil)
	check(o.t, err)
	s, err := site.Open(ctx, o.client, o.applied.text("directory_url"), root, keys)
	check(o.t, err)

	o.cars++
	id = fmt.Sprint("CAR", o.cars)
	car, err = vehicle.Create(filepath.Join(o.home, id), s.Client)
	check(o.t, err)
	o.t.Cleanup(func() { _ = car.Close() })
	check(o.t, s.Enrol(ctx, car, id, 1, nil))
	return car, id
}

// signWith has the operator's vpki enrol a vehicle, refill it, and sign ~/NAME.oer.
func (o *operator) signWith(name string) {
	o.t.Helper()
	o.run("vpki vehicle enroll ~/"+name+" --id "+name+" --key ~/keys/maker.key $DOMAIN", "is enrolled")
	o.run("vpki vehicle refill ~/"+name+" --for 8h", "Got [1-9][0-9]+ pseudonyms")
	o.run(signAndVerify(name), "The message is valid")
}

// signAndVerify returns commands that do so. They try twice, since a slot may end between the two.
func signAndVerify(name string) string {
	once := fmt.Sprintf("{ echo 'ice ahead' | vpki vehicle sign ~/%[1]s > ~/%[1]s.oer && vpki verify ~/%[1]s.oer $DOMAIN; }", name)
	return once + " || " + once
}

// warranted is the flags with which two operators sign a warrant.
const warranted = " --reason rehearsal --key ~/keys/one.key --key ~/keys/two.key $DOMAIN"

// wantRevoked waits until the CDN has a vehicle's revocation, and wants its refill refused.
func (o *operator) wantRevoked(name string) {
	o.t.Helper()
	eventually(o.t, "the messages of "+name+" are refused", func() bool {
		printed, _ := o.try(signAndVerify(name))
		return strings.Contains(printed, "(revoked)")
	})
	o.refused("cp -a ~/"+name+" ~/copy; trap 'rm -r ~/copy' EXIT; vpki vehicle refill ~/copy", "(revoked)")
}

// audit wants no finding in any authority's database, and returns the number of rows in each table.
func (o *operator) audit() map[string]int {
	var databases map[string]string
	check(o.t, json.Unmarshal(o.applied.Outputs["databases"].After, &databases))
	rows := map[string]int{}
	for name, database := range databases {
		o.run("vpki audit "+name+" --database "+database+" --ca ~/root --json $DOMAIN | tee ~/audit.json", `"passed": true`)
		var result struct {
			Authorities [1]struct{ Rows map[string]int }
		}
		check(o.t, json.Unmarshal([]byte(readFile(o.t, filepath.Join(o.home, "audit.json"))), &result))
		for table, n := range result.Authorities[0].Rows {
			rows[table] += n
		}
	}
	return rows
}
