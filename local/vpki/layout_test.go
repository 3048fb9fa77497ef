package main

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

func TestImportRules(t *testing.T) {
	for packages, forbidden := range map[string]string{
		"./functions/ltca":  `vpki/functions/(pca|ra)$`,
		"./functions/pca":   `vpki/functions/(ltca|ra)$`,
		"./functions/ra":    `vpki/functions/(ltca|pca)$`,
		"./functions/...":   `vpki/local/|miniredis|sqlite|cloudspanner/admin`,
		"./shared/...":      `vpki/(functions|local)/|sqlite`,
		"./shared/vehicle/": `cloud\.google\.com|google\.golang\.org/(api|grpc)|redis|vpki/shared/store`,
	} {
		cmd := exec.Command("go", "list", "-deps", packages)
		cmd.Dir = testtool.ModuleRoot(t)
		deps, err := cmd.Output()
		if err != nil {
			t.Fatal(err)
		}
		if found := regexp.MustCompile("(?m)" + forbidden).Find(deps); found != nil {
			t.Errorf("%s depends on %s", packages, found)
		}
	}
}

// The engine's way to connect is in shared/endpoint, where it was released.
func TestOnlyTheEnginesImportTheirDrivers(t *testing.T) {
	cmd := exec.Command("go", "list", "-f", "{{.ImportPath}} {{.Imports}} {{.TestImports}} {{.XTestImports}}", "./...")
	cmd.Dir = testtool.ModuleRoot(t)
	all := string(must(cmd.Output()))
	for driver, want := range map[string][]string{
		"cloud.google.com/go/spanner": {"shared/endpoint", "shared/store/cloudspanner", "shared/store/cloudspanner/admin"},
		"modernc.org/sqlite":          {"local/internal/sqlite"},
	} {
		var importers []string
		for line := range strings.Lines(all) {
			if path, imports, _ := strings.Cut(line, " "); strings.Contains(imports, driver) {
				importers = append(importers, strings.TrimPrefix(path, "github.com/vpkiaas/vpki/"))
			}
		}
		if !slices.Equal(importers, want) {
			t.Errorf("%s is imported by %v", driver, importers)
		}
	}
}
