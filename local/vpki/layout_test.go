package main

import (
	"os/exec"
	"regexp"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

func TestImportRules(t *testing.T) {
	for packages, forbidden := range map[string]string{
		"./functions/ltca":  `vpki/functions/(pca|ra)$`,
		"./functions/pca":   `vpki/functions/(ltca|ra)$`,
		"./functions/ra":    `vpki/functions/(ltca|pca)$`,
		"./functions/...":   `vpki/local/|miniredis|spannertest`,
		"./shared/...":      `vpki/(functions|local)/`,
		"./shared/vehicle/": `cloud\.google\.com|google\.golang\.org/(api|grpc)|redis`,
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
