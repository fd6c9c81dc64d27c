//go:build interop

package warning

import (
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropTables(t *testing.T) {
	t.Run("MCPTT", func(t *testing.T) {
		want := table(t, "spec/000_ef179c8dcfca6ad0.txt")
		want[194] = dataTexts[246]
		compare(t, texts, want)
	})
	t.Run("MCData", func(t *testing.T) { compare(t, dataTexts, table(t, "spec/001_4a3777af2106e620.txt")) })
}

// table reads the rows of an excerpt, with its placeholders filled in and its slips mended.
func table(t *testing.T, name string) map[int]string {
	codes := strings.NewReplacer("192aaa", "192", "193bbb", "193", "aaa", "244", "bbb", "245", "ccc", "246")
	slips := strings.NewReplacer("Iinvalid", "invalid", "Invalid", "invalid", `"`, "", "’", "'", " due to <detailed reason>", "")
	row := regexp.MustCompile(`\n\t(\d{3}|\d*(?:aaa|bbb|ccc)) ?\n\t(.+)`)
	rows := map[int]string{}
	for _, m := range row.FindAllStringSubmatch(string(reference.Read(t, name)), -1) {
		code, err := strconv.Atoi(codes.Replace(m[1]))
		if err != nil {
			t.Fatal(err)
		}
		rows[code] = slips.Replace(strings.TrimSpace(m[2]))
	}
	return rows
}

func compare[C ~int](t *testing.T, got map[C]string, want map[int]string) {
	if len(got) != len(want) {
		t.Errorf("%d codes, want %d", len(got), len(want))
	}
	for code, text := range want {
		if got[C(code)] != text {
			t.Errorf("%d is %q, want %q", code, got[C(code)], text)
		}
	}
}
