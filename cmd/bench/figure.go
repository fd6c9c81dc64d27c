//go:build linux

package main

import (
	"fmt"
	"html"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
)

type verdict string

const (
	pass verdict = "pass"
	miss verdict = "miss"

	ratio = "×" // the unit of the figures that are drawn
)

// A figure is one result. Without a target it has no verdict.
type figure struct {
	Measure string   `json:"measure"`
	Name    string   `json:"name"`
	Value   float64  `json:"value"`
	Unit    string   `json:"unit"`
	AtMost  *float64 `json:"at_most,omitempty"`
	Verdict verdict  `json:"verdict,omitempty"`
}

func (r *run) note(name string, value float64, unit string) {
	r.figures = append(r.figures, figure{Measure: r.name, Name: name, Value: value, Unit: unit})
}

// judge adds a figure with a target. One that is negative or not a number was not measured, and misses.
func (r *run) judge(name string, value float64, unit string, atMost float64) {
	f := figure{Measure: r.name, Name: name, Value: value, Unit: unit, AtMost: &atMost, Verdict: miss}
	if math.IsNaN(value) || math.IsInf(value, 0) {
		f.Value = -1
	} else if value >= 0 && value <= atMost {
		f.Verdict = pass
	}
	r.figures = append(r.figures, f)
}

func number(v float64) string {
	if v >= 100 {
		return fmt.Sprintf("%.0f", v)
	}
	return fmt.Sprintf("%.3g", v)
}

func table(figures []figure) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, f := range figures {
		target := ""
		if f.AtMost != nil {
			target = "at most " + number(*f.AtMost)
		}
		fmt.Fprintf(w, "%s\t%s\t%s %s\t%s\t%s\n", f.Measure, f.Name, number(f.Value), f.Unit, target, f.Verdict)
	}
	w.Flush()
	return b.String()
}

func hardware() string {
	model := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			model = strings.TrimSpace(value)
		}
	}
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return fmt.Sprintf("%d cores of %s, Linux %s, %s", runtime.NumCPU(), model, strings.TrimSpace(string(kernel)), runtime.Version())
}

// writeChart draws each ratio as a bar, scaled so that all the targets fall on one line.
func writeChart(file, caption string, figures []figure) error {
	figures = slices.DeleteFunc(slices.Clone(figures), func(f figure) bool { return f.Unit != ratio || f.AtMost == nil })
	if file == "" || len(figures) == 0 {
		return nil
	}
	const width, left, target, top, row = 900, 370, 180, 36, 26
	bottom := top + row*len(figures)
	var b strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#222">
<title>Each measured ratio against its target</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%d" y="22" text-anchor="middle">target (shorter is better)</text>
`, width, bottom+36, left+target)
	for i, f := range figures {
		y, colour := top+row*i, map[verdict]string{pass: "#2b7bba", miss: "#d9622b"}[f.Verdict]
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-10, y+14, html.EscapeString(f.Name))
		fmt.Fprintf(&b, `<rect x="%d" y="%d" width="%.0f" height="18" fill="%s"/>`+"\n", left, y, target*min(max(f.Value / *f.AtMost, 0), 2), colour)
		fmt.Fprintf(&b, `<text x="%d" y="%d">%s× of %s×: %s</text>`+"\n", left+2*target+10, y+14, number(f.Value), number(*f.AtMost), f.Verdict)
	}
	fmt.Fprintf(&b, `<path d="M%d %dV%d" stroke="#222" stroke-dasharray="4 3"/>
<text x="10" y="%d" font-size="11" fill="#666">%s</text>
</svg>
`, left+target, top-8, bottom, bottom+24, html.EscapeString(caption))
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, []byte(b.String()), 0o644)
}
