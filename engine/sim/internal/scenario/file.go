// Package scenario reads and plays the simulator's scenarios. docs/simulation.md describes the language.
//
// A file is cut into steps by [Parse]. [Start] builds a world from a scenario's declarations, and
// [Run.Play] compiles all its steps before it plays the first. The words of the language are in
// tables, to which each file adds its own: commands, actorVerbs, serverVerbs, adminVerbs and checks.
package scenario

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	maxFile  = 1 << 20
	maxRange = 10_000
)

// A Step is one line of a scenario.
type Step struct {
	Line  int
	Words []string
	// Mapping is the YAML between the braces that end a declaration.
	Mapping string
}

// NewStep returns the step with these words.
func NewStep(words ...string) Step { return Step{Words: words} }

// String returns a line that reads back as the step.
func (s Step) String() string {
	words := slices.Clone(s.Words)
	for i, word := range words {
		if word == "" || strings.ContainsAny(word, ` "#{`) || strings.HasSuffix(word, ",") || nameRange.MatchString(word) || strconv.Quote(word) != `"`+word+`"` {
			words[i] = strconv.Quote(word)
		}
	}
	if s.Mapping != "" {
		words = append(words, "{"+s.Mapping+"}")
	}
	return strings.Join(words, " ")
}

// A Scenario is declarations and then steps, with those of its file's header.
type Scenario struct {
	File, Name   string
	Declarations []Step
	Steps        []Step
}

// Title returns "file#name", or the file alone.
func (s Scenario) Title() string { return strings.TrimSuffix(s.File+"#"+s.Name, "#") }

// String returns a file that holds the scenario.
func (s Scenario) String() string {
	var text strings.Builder
	for _, step := range slices.Concat(s.Declarations, s.Steps) {
		text.WriteString(step.String() + "\n")
	}
	return text.String()
}

// An Error is a line that is wrong, or an expectation that failed.
type Error struct {
	File string
	Step Step
	Err  error
}

func (e *Error) Error() string {
	if len(e.Step.Words) == 0 {
		return fmt.Sprintf("%s:%d: %v", e.File, e.Step.Line, e.Err)
	}
	return fmt.Sprintf("%s:%d: %.200s: %v", e.File, e.Step.Line, e.Step, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Load reads the scenarios of a file, or with "file#name" one of them.
func Load(path string) ([]Scenario, error) {
	name := ""
	if _, err := os.Stat(path); err != nil && strings.Contains(path, "#") {
		at := strings.LastIndexByte(path, '#')
		path, name = path[:at], path[at+1:]
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, err
	}
	all, err := Parse(path, data)
	if err != nil || name == "" {
		return all, err
	}
	if i := slices.IndexFunc(all, func(s Scenario) bool { return s.Name == name }); i >= 0 {
		return all[i : i+1], nil
	}
	return nil, fmt.Errorf("%s has no scenario %q", path, name)
}

// Parse reads a file. One with no "scenario" line is a single scenario with no name.
func Parse(file string, data []byte) ([]Scenario, error) {
	steps, err := split(file, data)
	if err != nil {
		return nil, err
	}
	header := Scenario{File: file}
	var all []Scenario
	current := &header
	for _, step := range steps {
		switch first := step.Words[0]; {
		case first == "scenario":
			if len(step.Words) != 2 || step.Mapping != "" || slices.ContainsFunc(all, func(s Scenario) bool { return s.Name == step.Words[1] }) {
				return nil, &Error{file, step, errors.New("a scenario needs a name of one word that no other in the file has")}
			}
			all = append(all, Scenario{File: file, Name: step.Words[1], Declarations: slices.Clone(header.Declarations)})
			current = &all[len(all)-1]
		case declarations[first] != nil && len(current.Steps) == 0 && !isServerAction(step):
			current.Declarations = append(current.Declarations, step)
		default:
			current.Steps = append(current.Steps, step)
		}
	}
	if len(all) == 0 {
		return []Scenario{header}, nil
	}
	for i := range all {
		all[i].Steps = slices.Concat(header.Steps, all[i].Steps)
	}
	return all, nil
}

// isServerAction tells "server crashes" from "server partner".
func isServerAction(s Step) bool {
	l := line{words: s.Words[1:]}
	_, ok := lookUp(&l, serverVerbs)
	return s.Words[0] == mainServer && ok
}

// split cuts a text into steps. A mapping may run over several lines.
func split(file string, data []byte) ([]Step, error) {
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s is larger than %d bytes", file, maxFile)
	}
	text, err := xmldoc.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	var steps []Step
	s := scanner{rest: string(text), line: 1}
	for s.rest != "" {
		step, err := s.step()
		if err != nil {
			return nil, &Error{file, Step{Line: step.Line}, err}
		}
		if len(step.Words) > 0 {
			steps = append(steps, step)
		}
	}
	return steps, nil
}

type scanner struct {
	rest string
	line int
	grew int // by how many names the ranges have made the text longer
}

func (s *scanner) skipBlanks() {
	s.rest = strings.TrimLeftFunc(s.rest, func(r rune) bool { return r != '\n' && unicode.IsSpace(r) })
}

func (s *scanner) skipComment() {
	s.rest = s.rest[strings.IndexByte(s.rest+"\n", '\n'):]
}

func (s *scanner) step() (step Step, err error) {
	step.Line = s.line
	for closed := false; err == nil; {
		var word string
		s.skipBlanks()
		switch {
		case s.rest == "" || s.rest[0] == '\n':
			s.rest = strings.TrimPrefix(s.rest, "\n")
			s.line++
			return step, nil
		case s.rest[0] == '#':
			s.skipComment()
		case closed:
			err = errors.New("nothing may follow the closing brace")
		case s.rest[0] == '{' && len(step.Words) > 0:
			step.Mapping, err = s.mapping()
			last := &step.Words[len(step.Words)-1]
			*last = strings.TrimSuffix(*last, ":")
			closed = true
		case s.rest[0] == '"':
			word, err = s.quoted()
			step.Words = append(step.Words, word)
		default:
			word, err = s.expand(s.word())
			step.Words = append(step.Words, word)
		}
	}
	return step, err
}

func (s *scanner) quoted() (string, error) {
	quoted, err := strconv.QuotedPrefix(s.rest)
	if err != nil {
		return "", errors.New("a quotation is not closed, or has a bad escape")
	}
	s.rest = s.rest[len(quoted):]
	return strconv.Unquote(quoted)
}

// word reads up to a space, but for one that follows a comma.
func (s *scanner) word() string {
	var word strings.Builder
	for {
		end := strings.IndexFunc(s.rest, unicode.IsSpace)
		if end < 0 {
			end = len(s.rest)
		}
		piece := s.rest[:end]
		word.WriteString(piece)
		s.rest = s.rest[end:]
		s.skipBlanks()
		if !strings.HasSuffix(piece, ",") {
			return word.String()
		}
	}
}

// mapping reads from a brace to its partner, and returns what is between them on one line.
func (s *scanner) mapping() (string, error) {
	var text []byte
	for depth := 0; s.rest != ""; {
		c := s.rest[0]
		switch c {
		case '{':
			depth++
		case '}':
			depth--
		case '\n':
			c = ' '
			s.line++
		case '#':
			s.skipComment()
			continue
		case '"':
			quoted, err := s.quoted()
			if err != nil {
				return "", err
			}
			text = strconv.AppendQuote(text, quoted)
			continue
		}
		s.rest = s.rest[1:]
		if depth == 0 {
			return s.expand(strings.Trim(string(text[1:]), " \t,"))
		}
		text = append(text, c)
	}
	return "", errors.New("a brace is not closed")
}

var nameRange = regexp.MustCompile(`\b([a-z]+)(\d{1,6})\.\.(\d{1,6})\b(@[\w.-]+)?`)

// expand writes u1..3 as u1,u2,u3.
func (s *scanner) expand(text string) (_ string, err error) {
	if !strings.Contains(text, "..") {
		return text, nil
	}
	text = nameRange.ReplaceAllStringFunc(text, func(match string) string {
		m := nameRange.FindStringSubmatch(match)
		first, _ := strconv.Atoi(m[2]) // at most six digits
		last, _ := strconv.Atoi(m[3])
		s.grew += max(last-first, 0)
		if last < first || last-first >= maxRange || s.grew > 20*maxRange {
			err = fmt.Errorf("%s: a range has 1 to %d names, and a file's ranges %d in all", match, maxRange, 20*maxRange)
			return ""
		}
		var names []string
		for n := first; n <= last; n++ {
			names = append(names, m[1]+strconv.Itoa(n)+m[4])
		}
		return strings.Join(names, ",")
	})
	return text, err
}
