// Package yamldoc reads a YAML text into typed values, and reports every unknown key, wrong type
// and bad value with its file, line and cause.
package yamldoc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	// MaxSize is the size of the largest text that is read.
	MaxSize = 4 << 20
	// maxValues bounds the work, which aliases would otherwise multiply.
	maxValues = 2_000_000
)

// A Value is one node of a document. Reading it wrongly records a problem and reading goes on,
// so that a user sees all of them at once. The zero Value stands for a key that was not given.
type Value struct {
	doc  *document
	node *yaml.Node
	path string // such as "sip.routes"
	line int
}

type document struct {
	values   int // visited so far; past maxValues nothing more is read
	problems xmldoc.Problems
}

// Read parses text, hands its root to read, and returns all the problems in the order of their lines.
func Read(file string, text []byte, read func(Value)) error {
	doc := new(document)
	if root, err := parse(text); err != nil {
		doc.problems.Add(err)
	} else {
		read(Value{doc: doc}.child(root, "", root.Line))
	}
	if doc.values > maxValues {
		return fmt.Errorf("%s: its aliases expand to more than %d values", file, maxValues)
	}
	return doc.problems.Join(file + ":")
}

func parse(text []byte) (*yaml.Node, error) {
	if len(text) > MaxSize {
		return nil, errorAt(1, fmt.Sprintf("the file is larger than %d MiB", MaxSize>>20))
	}
	if line := foreignLine(text); line > 0 {
		return nil, errorAt(line, "the text is in a code page that cannot be told; save the file as UTF-8")
	}
	text, err := xmldoc.Decode(text)
	if err != nil {
		return nil, err
	}
	switch roots, err := decode(text); {
	case err != nil:
		return nil, syntaxError(text, err)
	case len(roots) > 1:
		return nil, errorAt(roots[1].Line, "this is in a second YAML document; remove the --- before it")
	case len(roots) == 1:
		return roots[0], nil
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null", Line: 1}, nil
}

// foreignLine returns the first line in a legacy code page other than Latin-1, or 0. YAML declares
// no encoding, but Western words do not have four accented letters in a row.
func foreignLine(text []byte) int {
	if utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 { // UTF-16 has zeros
		return 0
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		run := 0
		for _, b := range line {
			run++
			if b < utf8.RuneSelf || b == 0xA0 { // no-break spaces do come in runs
				run = 0
			}
			if run == 4 && !utf8.Valid(line) {
				return i + 1
			}
		}
	}
	return 0
}

// decode returns the root of each YAML document that is not empty.
func decode(text []byte) (roots []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var next yaml.Node
		switch err := decoder.Decode(&next); {
		case errors.Is(err, io.EOF):
			return roots, nil
		case err != nil:
			return nil, err
		case !isNull(next.Content[0]):
			roots = append(roots, next.Content[0])
		}
	}
}

var (
	errorPrefix = regexp.MustCompile(`^(yaml: )?(line \d+: )?`)
	tabIndent   = regexp.MustCompile(`^ *\t`)
	bareStar    = regexp.MustCompile(`[:\-\[,] *\*\W`)
)

// syntaxError finds the line itself, as the first up to which the text gives the same error. The
// library names the start of the enclosing block, or the line before, or none.
func syntaxError(text []byte, err error) error {
	ends := []int{0}
	for line := range bytes.Lines(text) {
		ends = append(ends, ends[len(ends)-1]+len(line))
	}
	n := 1 + sort.Search(len(ends)-2, func(i int) bool {
		_, got := decode(text[:ends[i+1]])
		return got != nil && got.Error() == err.Error()
	})
	cause := errorPrefix.ReplaceAllString(err.Error(), "")
	switch line := text[ends[n-1]:ends[n]]; {
	case tabIndent.Match(line):
		cause = "the line is indented with a tab, and must be with spaces"
	case bareStar.Match(line), bytes.Contains(line, []byte("://[")):
		cause += "; quote a value that starts with * or holds an IPv6 address"
	}
	if at := bytes.LastIndex(text[:ends[n]], []byte("\u00A0")); at >= 0 {
		cause += fmt.Sprintf("; line %d has a no-break space", sort.SearchInts(ends, at+1))
	}
	return errorAt(n, "not valid YAML: "+cause)
}

func errorAt(line int, text string) error { return &xmldoc.Error{Line: line, Err: errors.New(text)} }

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

func (v Value) child(n *yaml.Node, key string, line int) Value {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	v.doc.values++
	if v.path != "" && key != "" {
		key = "." + key
	}
	return Value{doc: v.doc, node: n, path: v.path + key, line: line}
}

// Given reports whether the value is in the document and not empty.
func (v Value) Given() bool { return v.node != nil && !isNull(v.node) }

// IsMapping reports whether the value has keys, for a setting that has a short form too.
func (v Value) IsMapping() bool { return v.Given() && v.node.Kind == yaml.MappingNode }

// RefuseEmptyList records a problem if the value is [].
func (v Value) RefuseEmptyList() {
	if v.Given() && v.node.Kind == yaml.SequenceNode && len(v.node.Content) == 0 {
		v.Errorf("the list is empty")
	}
}

// Errorf records a problem with the value.
func (v Value) Errorf(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if v.path != "" {
		text = v.path + ": " + text
	}
	v.doc.problems.Add(errorAt(v.line, text))
}

// is reports whether there is something of that kind to read.
func (v Value) is(kind yaml.Kind) bool {
	if !v.Given() || v.doc.values > maxValues {
		return false
	}
	if v.node.Kind != kind {
		found := kinds[v.node.Kind]
		if v.node.Kind == yaml.ScalarNode {
			found = fmt.Sprintf("%.60q", v.node.Value)
		}
		v.Errorf("expected %s, found %s", kinds[kind], found)
	}
	return v.node.Kind == kind
}

var kinds = map[yaml.Kind]string{
	yaml.ScalarNode:   "a single value",
	yaml.SequenceNode: "a list",
	yaml.MappingNode:  "keys with values",
}

// Text returns a single value as it is written, without the spaces round it.
func (v Value) Text() (string, bool) {
	if !v.is(yaml.ScalarNode) {
		return "", false
	}
	return strings.TrimSpace(v.node.Value), true
}

// Items reads each item of a list. A lone value counts as a list of one.
func (v Value) Items(read func(Value)) {
	if !v.Given() {
		return
	}
	if v.node.Kind != yaml.SequenceNode {
		read(v)
		return
	}
	for _, n := range v.node.Content {
		if v.doc.values > maxValues {
			return
		}
		if item := v.child(n, "", n.Line); item.Given() {
			read(item)
		} else {
			item.Errorf("an item is empty")
		}
	}
}

// Entries reads each key of a mapping with its value, and then those that it merges with "<<".
func (v Value) Entries(read func(key string, value Value)) {
	v.entries(map[string]bool{}, 0, read)
}

func (v Value) entries(taken map[string]bool, depth int, read func(string, Value)) {
	const maxMergeDepth = 8
	if !v.is(yaml.MappingNode) {
		return
	}
	var merged Value
	lines := map[string]int{}
	for pair := range slices.Chunk(v.node.Content, 2) {
		key, ok := v.child(pair[0], "", pair[0].Line).Text()
		value := v.child(pair[1], printable(key), pair[0].Line)
		switch {
		case !ok:
			v.child(pair[0], "", pair[0].Line).Errorf("a key has no name")
		case lines[key] != 0:
			value.Errorf("given twice, first on line %d", lines[key])
		case pair[0].ShortTag() == "!!merge":
			merged = v.child(pair[1], "", pair[0].Line)
		case !taken[key]:
			taken[key] = true
			read(key, value)
		}
		lines[key] = cmp.Or(lines[key], pair[0].Line)
	}
	if merged.Given() && depth == maxMergeDepth {
		merged.Errorf("<< is nested more than %d deep", maxMergeDepth)
		return
	}
	merged.Items(func(m Value) { m.entries(taken, depth+1, read) })
}

// printable keeps an odd key from breaking the line that reports it.
func printable(key string) string {
	if quoted := fmt.Sprintf("%.80q", key); quoted != `"`+key+`"` {
		return quoted
	}
	return key
}
