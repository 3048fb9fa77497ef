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
	createTable = regexp.MustCompile(`(?s)^CREATE TABLE (\w+) \((.*?)\n\)(?: PRIMARY KEY \((.*?)\))?(?:,\nROW DELETION POLICY \(OLDER_THAN\((\w+), INTERVAL 0 DAY\)\))?`)
	column      = regexp.MustCompile(`(?m)^\s+(\w+) ([^,\n]*)`)
	addColumn   = regexp.MustCompile(`^ALTER TABLE (\w+) ADD COLUMN (\w+) (.*)`)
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

// Table is a table, or what one statement adds to it.
type Table struct {
	Name    string
	Columns []Column
	// Key is nil for a statement that adds a column.
	Key []string
	// Expiry names the time after which a row is deleted, if it ever is.
	Expiry string
}

// Column is a name and the rest of its definition, such as "BYTES(32) NOT NULL".
type Column struct{ Name, Type string }

// Parse reads one statement. A schema only ever appends, so any but one that adds
// a table or a column is an error.
func Parse(statement string) (Table, error) {
	if m := addColumn.FindStringSubmatch(statement); m != nil {
		return Table{Name: m[1], Columns: []Column{{m[2], m[3]}}}, nil
	}
	m := createTable.FindStringSubmatch(statement)
	if m == nil {
		return Table{}, fmt.Errorf("the statement %.40q adds neither a table nor a column", statement)
	}
	t := Table{Name: m[1], Key: strings.Split(m[3], ", "), Expiry: m[4]}
	for _, c := range column.FindAllStringSubmatch(m[2], -1) {
		t.Columns = append(t.Columns, Column{c[1], c[2]})
	}
	return t, nil
}

// Describe returns the tables that statements make, by name.
func Describe(statements []string) (map[string]Table, error) {
	tables := map[string]Table{}
	for _, statement := range statements {
		added, err := Parse(statement)
		if err != nil {
			return nil, err
		}
		if t, known := tables[added.Name]; known {
			t.Columns = append(t.Columns, added.Columns...)
			added = t
		}
		tables[added.Name] = added
	}
	return tables, nil
}

// Tables returns the names of each table's columns.
func Tables(statements []string) (map[string][]string, error) {
	described, err := Describe(statements)
	if err != nil {
		return nil, err
	}
	tables := map[string][]string{}
	for name, t := range described {
		for _, c := range t.Columns {
			tables[name] = append(tables[name], c.Name)
		}
	}
	return tables, nil
}
