package ladder

import (
	"fmt"
	"strings"
	"unicode"
)

// Mermaid writes the ladder as a sequence diagram.
func (l *Ladder) Mermaid() string {
	var out strings.Builder
	out.WriteString("sequenceDiagram\n")
	if l.Title != "" {
		fmt.Fprintf(&out, "    title %s\n", escape(l.Title))
	}
	parties := l.Parties
	if len(parties) == 0 {
		parties = []string{"nobody"} // a note needs someone to stand over
	}
	for i, name := range parties {
		fmt.Fprintf(&out, "    participant p%d as %s\n", i, escape(name))
	}
	for _, s := range l.Steps {
		if s.Kind == Note {
			fmt.Fprintf(&out, "    Note over p0,p%d: %s\n", len(parties)-1, escape(s.Clock()+" "+s.String()))
			continue
		}
		line, tip := "--", ">>"
		if s.Kind == SIP {
			line = "-"
		}
		if s.Lost {
			tip = "x"
		}
		fmt.Fprintf(&out, "    p%d%s%sp%d: %s\n", s.From, line, tip, s.To, escape(s.Clock()+" "+s.String()))
	}
	return out.String()
}

// escape writes as entities all that Mermaid could take for syntax or markup.
func escape(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" .,-()/", r) {
			out.WriteRune(r)
		} else {
			fmt.Fprintf(&out, "#%d;", r)
		}
	}
	return out.String()
}
