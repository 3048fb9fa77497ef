package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vpkiaas/vpki/shared/testtool"
)

// CI has every tool, so no run there would show that a test needs one.
func TestTestsNameNoProgramButGo(t *testing.T) {
	const sample = `package p
func f() {
	exec.Command("go", "list")
	exec.Command(testtool.Program(t, "java"))
	exec.Command("sh", "-c", "true")
	exec.CommandContext(ctx, "git")
	exec.LookPath("gcc")
	child.Start(child.Spec{Dir: "here", Path: "/bin/sh"})
}`
	if found := namedPrograms([]byte(sample)); !slices.Equal(found, []string{`"sh"`, `"git"`, `"gcc"`, `"/bin/sh"`}) {
		t.Fatalf("found %s in the sample", found)
	}
	source := os.DirFS(testtool.ModuleRoot(t))
	must(0, fs.WalkDir(source, ".", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, "_test.go") {
			for _, name := range namedPrograms(must(fs.ReadFile(source, path))) {
				t.Errorf("%s needs %s: do without it, or get it from testtool.Program", path, name)
			}
		}
		return err
	}))
}

// namedPrograms returns the literals, other than "go", that a file gives as a program.
func namedPrograms(source []byte) (names []string) {
	position := map[string]int{"exec.Command": 0, "exec.CommandContext": 1, "exec.LookPath": 0, "os.StartProcess": 0}
	note := func(program ast.Expr) {
		if name, ok := program.(*ast.BasicLit); ok && name.Value != `"go"` {
			names = append(names, name.Value)
		}
	}
	for node := range ast.Preorder(must(parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution))) {
		switch node := node.(type) {
		case *ast.CallExpr:
			if i, ok := position[types.ExprString(node.Fun)]; ok {
				note(node.Args[i])
			}
		case *ast.CompositeLit:
			if node.Type == nil || !slices.Contains([]string{"child.Spec", "exec.Cmd"}, types.ExprString(node.Type)) {
				continue
			}
			for _, element := range node.Elts {
				if field, ok := element.(*ast.KeyValueExpr); ok && types.ExprString(field.Key) == "Path" {
					note(field.Value)
				}
			}
		}
	}
	return names
}
