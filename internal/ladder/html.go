package ladder

import (
	_ "embed" // for the page
	"html/template"
	"io"
	"sync"
)

//go:embed page.html
var pageSource string

var page = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"left": func(s Step) int { return min(s.From, s.To) },
		"span": func(s Step) int { return max(s.From-s.To, s.To-s.From) },
	}).Parse(pageSource))
})

// WriteHTML writes the ladders as one page, which has no script and loads nothing.
func WriteHTML(w io.Writer, ladders ...*Ladder) error { return page().Execute(w, ladders) }
