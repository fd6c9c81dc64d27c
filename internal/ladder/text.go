package ladder

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	width      = 120
	maxParties = 8
	maxGap     = 24 // between two lifelines
	inlineGap  = 19 // the least that holds a head inside its arrow
	minMargin  = 40 // for the words to the right of the lifelines
)

// Text draws the ladder in 120 columns. With more than 8 parties, or fewer than 2, it is List.
func (l *Ladder) Text() string {
	n := len(l.Parties)
	if n < 2 || n > maxParties {
		return l.List()
	}
	t := sheet{left: l.clockWidth() + 2, parties: n}
	t.gap = min(maxGap, (width-t.left-minMargin)/(n-1))
	if l.Title != "" {
		t.out.WriteString(l.Title + "\n\n")
	}
	t.names(l.Parties)
	for _, s := range l.Steps {
		t.step(s)
	}
	return t.out.String()
}

// List writes one line for each step, however many parties there are.
func (l *Ladder) List() string {
	var out strings.Builder
	if l.Title != "" {
		out.WriteString(l.Title + "\n\n")
	}
	clock, name := l.clockWidth(), 0
	for _, party := range l.Parties {
		name = max(name, utf8.RuneCountInString(party))
	}
	for _, s := range l.Steps {
		if s.Kind == Note {
			fmt.Fprintf(&out, "%*s  # %s\n", clock, s.Clock(), s.Summary)
			continue
		}
		arrow := "->"
		if s.Lost {
			arrow = "-x"
		}
		fmt.Fprintf(&out, "%*s  %-*s %s %-*s  %s\n", clock, s.Clock(), name, l.Parties[s.From], arrow, name, l.Parties[s.To], s.Summary)
	}
	return out.String()
}

func (l *Ladder) clockWidth() (w int) {
	for _, s := range l.Steps {
		w = max(w, len(s.Clock()))
	}
	return w
}

// A sheet is a text ladder being drawn.
type sheet struct {
	out                strings.Builder
	left, gap, parties int
}

func (t *sheet) column(party int) int { return t.left + party*t.gap }

func blank() []rune { return slices.Repeat([]rune{' '}, width) }

func (t *sheet) lifelines() []rune {
	line := blank()
	for i := range t.parties {
		line[t.column(i)] = '|'
	}
	return line
}

func (t *sheet) print(line []rune) {
	t.out.WriteString(strings.TrimRight(string(line), " ") + "\n")
}

// names heads the lifelines. Names that are too long for one line take turns on two.
func (t *sheet) names(parties []string) {
	rows := 1
	if slices.ContainsFunc(parties, func(name string) bool { return utf8.RuneCountInString(name) >= t.gap-1 }) {
		rows = 2
	}
	for row := range rows {
		line, free := blank(), 0
		for i := row; i < len(parties); i += rows {
			name := []rune(parties[i])
			name = name[:min(len(name), rows*t.gap-1)]
			at := max(free, t.column(i)-len(name)/2)
			free = at + copy(line[at:], name) + 1
		}
		t.print(line)
	}
}

func (t *sheet) step(s Step) {
	line, words, margin := t.lifelines(), s.String(), t.column(t.parties-1)+3
	copy(line[t.left-2-len(s.Clock()):], []rune(s.Clock()))
	if s.Kind == Note {
		for _, text := range wrap(words, width-t.left-5) {
			copy(line[t.left+1:], []rune(" # "+text+" "))
			t.print(line)
			line = t.lifelines()
		}
		return
	}
	if headInside := t.arrow(line, s); headInside {
		words = s.Detail
	}
	for _, text := range wrap(words, width-margin) {
		copy(line[margin:], []rune(text))
		t.print(line)
		line = t.lifelines()
	}
}

// arrow draws a step's arrow, and reports whether the head of its summary went inside.
func (t *sheet) arrow(line []rune, s Step) bool {
	from, to := t.column(min(s.From, s.To))+1, t.column(max(s.From, s.To))
	if s.From == s.To {
		line[to] = 'o'
		return false
	}
	shaft := line[from:to]
	for i := range shaft {
		shaft[i] = stroke(s.Kind)
	}
	tip, at := '>', len(shaft)-1
	if s.To < s.From {
		tip, at = '<', 0
	}
	if s.Lost {
		tip = 'x'
	}
	shaft[at] = tip
	head := []rune(" " + s.Head + " ")
	if t.gap < inlineGap || len(head)+2 > len(shaft) {
		return false
	}
	copy(shaft[(len(shaft)-len(head))/2:], head)
	return true
}

func stroke(k Kind) rune {
	switch k {
	case SIP:
		return '-'
	case RTP:
		return '='
	}
	return '.'
}

// wrap breaks text into at least one line, at spaces where it can.
func wrap(text string, limit int) (lines []string) {
	rest := []rune(text)
	for len(rest) > limit {
		cut := limit
		for cut > 0 && rest[cut] != ' ' {
			cut--
		}
		skip := 1
		if cut == 0 {
			cut, skip = limit, 0
		}
		lines, rest = append(lines, string(rest[:cut])), rest[cut+skip:]
	}
	return append(lines, string(rest))
}
