// Package schema reads an authority's Spanner schema from its numbered files,
// in the way that Terraform reads them too.
package schema

import (
	"fmt"
	"io/fs"
	"regexp"
	"strings"
)

var (
	comment     = regexp.MustCompile(`--[^\n]*`)
	createTable = regexp.MustCompile(`(?s)^CREATE TABLE (\w+) \((.*?)\n\)`)
	column      = regexp.MustCompile(`(?m)^\s+(\w+) `)
	addColumn   = regexp.MustCompile(`^ALTER TABLE (\w+) ADD COLUMN (\w+) `)
)

// Statements returns the statements of schema/*.sql, in order, without comments.
func Statements(files fs.FS) ([]string, error) {
	names, err := fs.Glob(files, "schema/*.sql")
	if err != nil {
		return nil, err
	}
	var statements []string
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		if err != nil {
			return nil, err
		}
		for statement := range strings.SplitSeq(comment.ReplaceAllString(string(text), ""), ";") {
			if statement = strings.TrimSpace(statement); statement != "" {
				statements = append(statements, statement)
			}
		}
	}
	return statements, nil
}

// Tables returns the columns of each table. A schema only ever appends, so any
// statement but one that adds a table or a column is an error.
func Tables(statements []string) (map[string][]string, error) {
	tables := map[string][]string{}
	for _, statement := range statements {
		if m := createTable.FindStringSubmatch(statement); m != nil {
			for _, c := range column.FindAllStringSubmatch(m[2], -1) {
				tables[m[1]] = append(tables[m[1]], c[1])
			}
		} else if m := addColumn.FindStringSubmatch(statement); m != nil {
			tables[m[1]] = append(tables[m[1]], m[2])
		} else {
			return nil, fmt.Errorf("the statement %.40q adds neither a table nor a column", statement)
		}
	}
	return tables, nil
}
