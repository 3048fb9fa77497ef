package console

import (
	"crypto/sha256"

	"github.com/vpkiaas/vpki/local/internal/words"

	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"time"

	"github.com/vpkiaas/vpki/local/internal/survey"
)

var (
	//go:embed page.html
	source string
	//go:embed page.css
	style string

	styleHash = sha256.Sum256([]byte(style))
	// policy allows the page's own style, and no script, request or frame.
	policy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleHash[:]) + "'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

	page = template.Must(template.New("").Funcs(template.FuncMap{
		"style":   func() template.CSS { return template.CSS(style) },
		"visible": words.Visible,
		"plural":  words.Count,
		"date":    func(t time.Time) string { return t.Format(time.DateOnly) },
		"stamp":   func(t time.Time) string { return t.Format(time.DateTime) },
	}).Parse(source))
)

// The page has so many reported pseudonyms, and notes on each.
const mostAccused, mostNotes = 100, 5

// view is what the page shows.
type view struct {
	*survey.Survey
	// Failure is why the survey is an old one.
	Failure string
}

type accused struct {
	survey.Accused
	Count int
}

// Accused returns the first of them, each with its newest reports.
func (v view) Accused() (all []accused) {
	for _, a := range v.Reports.Items[:min(mostAccused, len(v.Reports.Items))] {
		count := len(a.Reports)
		a.Reports = a.Reports[:min(mostNotes, count)]
		all = append(all, accused{a, count})
	}
	return all
}

// percent is a place or a length in a drawing.
func percent(part, whole float64) string { return fmt.Sprintf("%.2f%%", 100*part/max(whole, 1)) }
