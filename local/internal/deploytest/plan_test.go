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
	"testing"
)

// plan is what Terraform would make. Values that Google computes come from a mock provider.
type plan struct {
	t         testing.TB
	Resources []struct {
		Address, Mode, Type string
		Change              struct{ After json.RawMessage }
	} `json:"resource_changes"`
	Outputs map[string]struct{ After json.RawMessage } `json:"output_changes"`
}

// resource is what every planned resource has.
type resource struct {
	// Path is its address in the Terraform.
	Path              string `json:"-"`
	ID, Name, Project string
}

func (r *resource) common() *resource { return r }

// planned is a pointer to the attributes that the rehearsal reads of one type of resource.
type planned[Attributes any] interface {
	*Attributes
	common() *resource
	// kind is the type's name in Terraform.
	kind() string
}

// all returns a plan's resources of one type.
func all[Attributes any, P planned[Attributes]](p *plan) []P {
	var found []P
	for _, r := range p.Resources {
		attributes := P(new(Attributes))
		if r.Mode != "managed" || r.Type != attributes.kind() {
			continue
		}
		check(p.t, json.Unmarshal(r.Change.After, attributes))
		attributes.common().Path = r.Address
		found = append(found, attributes)
	}
	return found
}

// find returns the resource that another refers to, by its ID or its name.
func find[Attributes any, P planned[Attributes]](p *plan, reference string) P {
	p.t.Helper()
	for _, r := range all[Attributes, P](p) {
		if r.common().ID == reference || r.common().Name == reference {
			return r
		}
	}
	p.t.Fatalf("the plan has no %s %q", P(new(Attributes)).kind(), reference)
	return nil
}

// terraformIn returns what runs the real Terraform on a copy of a checkout's files, and the
// folder of that copy. The copy has no backend, since its bucket would be at Google.
func terraformIn(t testing.TB, source string) (terraform func(stdin string, args ...string) string, dir string) {
	scratch := t.TempDir()
	for _, folder := range []string{"terraform", "functions"} {
		check(t, os.CopyFS(filepath.Join(scratch, folder), os.DirFS(filepath.Join(source, "..", folder))))
	}
	dir = filepath.Join(scratch, "terraform")
	check(t, os.RemoveAll(filepath.Join(dir, "backend.tf")))
	check(t, os.RemoveAll(filepath.Join(dir, "tests")))
	terraform = func(stdin string, args ...string) string {
		cmd := exec.Command(*realTerraform, args...)
		cmd.Dir = dir
		cmd.Stdin = strings.NewReader(stdin)
		return output(t, cmd)
	}
	terraform("", "get")
	return terraform, dir
}

// planRun is a test file that makes Terraform plan without Google. Its verbs are the mocks, the
// released image by its digest, the overrides, and that image's name in the registry.
const planRun = `
mock_provider "google" {
  %s

  mock_data "google_project" {
    override_during = plan
  }

  mock_data "google_artifact_registry_docker_image" {
    override_during = plan
    defaults        = { self_link = %q }
  }
}

%s

run "plan" {
  command = plan

  assert {
    condition     = alltrue([for image in data.google_artifact_registry_docker_image.released : image.image_name == %q])
    error_message = "The Terraform asks for an image that the build does not make."
  }
}
`

var resourceType = regexp.MustCompile(`(?m)^resource "(\w+)"`)

// mocks has the computed values of every type of resource in a folder known, as random text.
func mocks(t testing.TB, dir string) string {
	defaults := map[string]string{}
	for _, pattern := range []string{"*.tf", "modules/*/*.tf"} {
		files, err := filepath.Glob(filepath.Join(dir, pattern))
		check(t, err)
		for _, file := range files {
			for _, m := range resourceType.FindAllStringSubmatch(readFile(t, file), -1) {
				defaults[m[1]] = "{}"
			}
		}
	}
	// A computed list would be empty.
	defaults["google_certificate_manager_dns_authorization"] = `{ dns_resource_record = [{ name = "proof.", data = "proof." }] }`
	var text strings.Builder
	for kind, values := range defaults {
		fmt.Fprintf(&text, "mock_resource %q {\n override_during = plan\n defaults = %s\n}\n", kind, values)
	}
	return text.String()
}

// plan has the Terraform in a folder plan with some flags, and with what the project has computed.
func (p *project) plan(source string, flags ...string) *plan {
	terraform, dir := terraformIn(p.t, source)
	var overrides strings.Builder
	for address, values := range p.computed {
		fmt.Fprintf(&overrides, "override_resource {\n target = %s\n override_during = plan\n values = %s\n}\n", address, values)
	}
	run := fmt.Sprintf(planRun, mocks(p.t, dir), p.registry.released(), overrides.String(), releasedImage)
	writeFile(p.t, filepath.Join(dir, "tests", "plan.tftest.hcl"), run)

	events := terraform("", append([]string{"test", "-json", "-verbose"}, flags...)...)
	for line := range strings.Lines(events) {
		var event struct {
			Plan *plan `json:"test_plan"`
		}
		check(p.t, json.Unmarshal([]byte(line), &event))
		if event.Plan != nil {
			event.Plan.t = p.t
			return event.Plan
		}
	}
	p.t.Fatal("terraform printed no plan")
	return nil
}

// text returns an output that is a string.
func (p *plan) text(name string) string {
	var text string
	check(p.t, json.Unmarshal(p.Outputs[name].After, &text))
	return text
}
