package fleet

import (
	"regexp"
	"strings"
)

// notText matches what a spreadsheet would run as a formula, or turn into a
// number, a date, a time or a truth value.
var notText = regexp.MustCompile(`(?i)^[=+\-@'"]|^(\PL|E|[AP]M?|TRUE|FALSE|(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)\pL*)*$`)

// noValue matches a formula's error, in any of a spreadsheet's languages, a column that is too
// narrow, and the usual words for nothing.
var noValue = regexp.MustCompile(`(?i)^(#+|#.+[!?]|#\pL+([/._ ]\pL+)*|Err:\d+|n/a|n\.a\.|<?na>?|nan|null|nil|none|undefined|unknown|tbd|\\N|[-?]+)$`)

// Guard marks a cell as text, if it needs that, with a leading apostrophe.
func Guard(cell string) string {
	if notText.MatchString(cell) || noValue.MatchString(cell) {
		return "'" + cell
	}
	return cell
}

// unguard trims a cell, and takes off either way of marking it as text.
func unguard(cell string) string {
	cell = strings.TrimSpace(cell)
	if inner, ok := strings.CutPrefix(cell, `="`); ok && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`)
	}
	return strings.TrimPrefix(cell, "'")
}
