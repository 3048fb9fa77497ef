//go:build deploy && linux

package deploytest

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/local/internal/child"
)

// releasedImage is the name and tag under which a build leaves its image.
const releasedImage = "serve:released"

// registry is go-containerregistry's, in place of Artifact Registry.
type registry struct {
	t                   testing.TB
	address, repository string
	pulled              map[string]*image
}

// image is a pulled image.
type image struct {
	// root has its files.
	root   string
	OS     string
	Arch   string `json:"architecture"`
	Config struct {
		User       string
		Entrypoint []string
		Env        []string
	}
}

func gcrane(args ...string) *exec.Cmd {
	return exec.Command(filepath.Join(*work, "bin", "gcrane"), args...)
}

func startRegistry(t testing.TB) *registry {
	address, _ := freeAddress(t)
	startServer(t, address, child.Spec{Path: gcrane().Path, Args: []string{"registry", "serve", "--address", address}})
	return &registry{t: t, address: address, pulled: map[string]*image{}}
}

// released returns the released image by its digest, or "" if there is none.
func (r *registry) released() string {
	if r.repository == "" {
		return ""
	}
	digest, err := gcrane("digest", "--full-ref", r.repository+"/"+releasedImage).Output()
	if err != nil {
		return ""
	}
	return strings.TrimSpace(string(digest))
}

// pull unpacks an image, once.
func (r *registry) pull(reference string) *image {
	if r.pulled[reference] != nil {
		return r.pulled[reference]
	}
	if !strings.HasPrefix(reference, r.repository) {
		r.t.Fatalf("the image %q is not in the project's registry", reference)
	}
	i := &image{root: r.t.TempDir()}
	check(r.t, json.Unmarshal([]byte(output(r.t, gcrane("config", reference))), i))
	if i.OS != "linux" || i.Arch != "amd64" {
		r.t.Fatalf("Cloud Run cannot run an image for %s/%s", i.OS, i.Arch)
	}
	archive := filepath.Join(r.t.TempDir(), "image.tar")
	output(r.t, gcrane("export", reference, archive))
	output(r.t, exec.Command(program(r.t, "tar"), "-x", "-p", "-f", archive, "-C", i.root))
	check(r.t, os.Chmod(i.root, 0o755))
	// This is all that the platform adds, in place of DNS.
	writeFile(r.t, filepath.Join(i.root, "etc", "hosts"), readFile(r.t, "/etc/hosts"))
	r.pulled[reference] = i
	return i
}
