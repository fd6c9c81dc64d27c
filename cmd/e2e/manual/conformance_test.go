package manual

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/sim"
)

// citation is `dir/file#name`.
var citation = regexp.MustCompile("`([^`#\\s]+/[^`#\\s]+)#([^`]*)`")

// checkCitations returns what is wrong with a page, and how many scenarios it cites. Any line may cite
// one, and each row of a table that has a column for scenarios must.
func checkCitations(page string) (faults []string, cited int) {
	var inTable, mustCite bool
	for i, line := range strings.Split(page, "\n") {
		found := citation.FindAllStringSubmatch(line, -1)
		switch row := strings.HasPrefix(line, "|"); {
		case !row:
			inTable = false
		case !inTable:
			inTable, mustCite = true, strings.Contains(line, "| Scenario")
		case mustCite && found == nil && strings.Trim(line, "|-: ") != "":
			faults = append(faults, fmt.Sprintf("%d: the row names no scenario", i+1))
		}
		for _, c := range found {
			cited++
			path := root + "testdata/scenarios/" + strings.TrimSuffix(c[1], ".scenario") + ".scenario#" + c[2]
			if all, err := sim.Load(path); err != nil || len(all) != 1 || all[0].Name() != c[2] {
				faults = append(faults, fmt.Sprintf("%d: %s is missing (%v)", i+1, c[0], err))
			}
		}
	}
	return faults, cited
}

func TestConformanceRowsNameScenarios(t *testing.T) {
	faults, cited := checkCitations(read(t, root+"docs/conformance.md"))
	for _, fault := range faults {
		t.Errorf("docs/conformance.md:%s", fault)
	}
	if cited == 0 {
		t.Error("the page cites no scenario")
	}
}

func TestWrongRowsAreFound(t *testing.T) {
	for cell, want := range map[string]int{
		"`group/setup#cancel`":                     0,
		"`group/setup#cancel`, `group/setup#none`": 1,
		"`group/none#cancel`":                      1,
		"`group/setup#`":                           1,
		"to be written":                            1,
	} {
		if faults, _ := checkCitations("| Step | Scenario |\n|---|---|\n| 1 | " + cell + " |\n"); len(faults) != want {
			t.Errorf("%s: got %q, want %d faults", cell, faults, want)
		}
	}
}

var (
	heading  = regexp.MustCompile(`(?m)^##+ `)
	codeLine = regexp.MustCompile(`(?m)^Code: .*`)
	link     = regexp.MustCompile(`\]\(\.\./([^)#]+)`)
)

func TestConformanceSectionsNameTheirCode(t *testing.T) {
	for _, section := range heading.Split(read(t, root+"docs/conformance.md"), -1)[1:] {
		if title, _, _ := strings.Cut(section, "\n"); strings.Contains(section, "\n|") && !strings.Contains(codeLine.FindString(section), ".go)") {
			t.Errorf("the section %q names no Go file", title)
		}
	}
}

func TestLinkedFilesExist(t *testing.T) {
	pages, err := filepath.Glob(root + "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("%d pages: %v", len(pages), err)
	}
	for _, page := range pages {
		for _, found := range link.FindAllStringSubmatch(read(t, page), -1) {
			if _, err := os.Stat(root + found[1]); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}
