package main

import (
	"encoding/json"
	"flag"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	model "github.com/vpkiaas/vpki/local/internal/plan"
	"github.com/vpkiaas/vpki/shared/testtool"
)

var newCosts = flag.Bool("new-costs", false, "write what vpki plan prints into docs/cost.md")

func modelled(printed string) (m model.Plan) {
	must(0, json.Unmarshal([]byte(printed), &m))
	return m
}

func TestTheCostPageSaysWhatPlanPrints(t *testing.T) {
	t.Parallel()
	s, path := newShell(t), filepath.Join(testtool.ModuleRoot(t), "docs", "cost.md")
	page := strings.ReplaceAll(string(must(os.ReadFile(path))), "\r", "")
	output, row := regexp.MustCompile("(?s)\\$ vpki plan\n.*?```"), regexp.MustCompile("(?m)^\\| `(--[^`]+)` \\|[ \\d,]*\\|[ \\d,.]*\\|")
	if !output.MatchString(page) || !row.MatchString(page) {
		t.Fatal("the page lacks the output or the table")
	}
	want := output.ReplaceAllLiteralString(page, "$ vpki plan\n"+s.run("plan")+"```")
	want = row.ReplaceAllStringFunc(want, func(old string) string {
		flags := row.FindStringSubmatch(old)[1]
		m := modelled(s.run(strings.Fields("plan --json " + flags)...))
		step := math.Pow(10, math.Floor(math.Log10(m.Total))-2)
		return message.NewPrinter(language.English).Sprintf("| `%s` | %.0f | %.1f |", flags, math.Round(m.Total/step)*step, m.Lists.TripBytes/1000)
	})
	if *newCosts {
		must(0, os.WriteFile(path, []byte(want), 0o644))
	} else if page != want {
		t.Error("docs/cost.md is out of date: go test ./local/vpki -run CostPage -new-costs")
	}
}
