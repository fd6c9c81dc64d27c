package main

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/isfocus/mcptt/cmd/internal/config"
)

const (
	moduleRoot   = "../../"
	promisesFile = moduleRoot + "testdata/promises.txt"
)

var update = flag.Bool("update", false, "write testdata/promises.txt afresh")

// TestPromises holds the exported Go names, the flags, the configuration keys and the admin API to
// their listing. After a release, lines may be added to it, but none changed or taken away.
func TestPromises(t *testing.T) {
	now := slices.Concat(goAPI(t), commandLines(rootCommand()), configurationKeys(nil), adminAPI(t))
	slices.Sort(now)
	if *update {
		check(t, os.WriteFile(promisesFile, []byte(strings.Join(now, "\n")+"\n"), 0o644))
	}
	text, err := os.ReadFile(promisesFile)
	check(t, err)
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range listed {
		if !slices.Contains(now, line) {
			t.Errorf("a promise is broken: %s", line)
		}
	}
	for _, line := range now {
		if !slices.Contains(listed, line) {
			t.Errorf("a new promise, for go test ./cmd/mcptt -run Promises -update: %s", line)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func commandLines(cmd *cobra.Command) []string {
	lines := []string{"command " + cmd.CommandPath()}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		line := fmt.Sprintf("command %s --%s %s = %q", cmd.CommandPath(), f.Name, f.Value.Type(), f.DefValue)
		if f.Shorthand != "" {
			line += ", also -" + f.Shorthand
		}
		lines = append(lines, line)
	})
	for _, sub := range cmd.Commands() {
		lines = append(lines, commandLines(sub)...)
	}
	return lines
}

var knownWords = regexp.MustCompile(`unknown( key)?; expected one of (.*)`)

// configurationKeys lists the keys and words under a path. The parser names them when it meets an unknown one.
func configurationKeys(path []string) (lines []string) {
	if len(path) == 1 && (path[0] == "groups" || path[0] == "users") {
		path = append(path, "NAME")
	}
	for _, text := range []string{"{nonsense: 1}", "nonsense"} {
		for _, key := range slices.Backward(path) {
			text = "{" + key + ": " + text + "}"
		}
		_, err := config.Parse("probe.yaml", []byte(text))
		match := knownWords.FindStringSubmatch(fmt.Sprint(err))
		if match == nil {
			continue
		}
		for word := range strings.SplitSeq(match[2], ", ") {
			if match[1] == "" {
				lines = append(lines, "key "+strings.Join(path, ".")+": "+word)
				continue
			}
			inner := append(slices.Clone(path), word)
			lines = append(append(lines, "key "+strings.Join(inner, ".")), configurationKeys(inner)...)
		}
	}
	return lines
}

// adminAPI reads the routes, and the fields of their JSON, from the source.
func adminAPI(t *testing.T) (lines []string) {
	fset := token.NewFileSet()
	for _, file := range slices.Concat(parseFolder(t, fset, "cmd/internal/admin"), parseFolder(t, fset, "cmd/internal/serve")) {
		ast.Inspect(file, func(node ast.Node) bool {
			switch n := node.(type) {
			case *ast.BasicLit:
				if route := unquoted(n); strings.HasPrefix(route, "GET /") {
					lines = append(lines, "route "+route)
				}
			case *ast.KeyValueExpr:
				if methods, ok := n.Value.(*ast.CompositeLit); ok && strings.HasPrefix(unquoted(n.Key), "/v1/") {
					for _, m := range methods.Elts {
						method := strings.TrimPrefix(m.(*ast.KeyValueExpr).Key.(*ast.SelectorExpr).Sel.Name, "Method")
						lines = append(lines, "route "+strings.ToUpper(method)+" "+unquoted(n.Key))
					}
				}
			case *ast.TypeSpec:
				ast.Inspect(n, func(node ast.Node) bool {
					if f, ok := node.(*ast.Field); ok && f.Tag != nil {
						lines = append(lines, "route field "+n.Name.Name+"."+reflect.StructTag(unquoted(f.Tag)).Get("json"))
					}
					return true
				})
			}
			return true
		})
	}
	return lines
}

func unquoted(e ast.Expr) string {
	if literal, ok := e.(*ast.BasicLit); ok && literal.Kind == token.STRING {
		return literal.Value[1 : len(literal.Value)-1]
	}
	return ""
}

func parseFolder(t *testing.T, fset *token.FileSet, folder string) (files []*ast.File) {
	names, err := filepath.Glob(moduleRoot + folder + "/*.go")
	check(t, err)
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			file, err := parser.ParseFile(fset, name, nil, parser.SkipObjectResolution)
			check(t, err)
			files = append(files, file)
		}
	}
	return files
}
