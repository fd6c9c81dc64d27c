package main

import (
	"fmt"
	"go/ast"
	"go/doc"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
)

// goAPI lists what a host can use of the packages outside internal.
func goAPI(t *testing.T) (lines []string) {
	check(t, fs.WalkDir(os.DirFS(moduleRoot), ".", func(folder string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || folder == "." {
			return err
		}
		if name := entry.Name(); name == "internal" || name == "testdata" || name[0] == '.' {
			return fs.SkipDir
		}
		if pkg := readPackage(t, folder); pkg.Name != "main" {
			for _, line := range packageAPI(t, pkg) {
				lines = append(lines, "go "+folder+": "+line)
			}
		}
		return nil
	}))
	return lines
}

func readPackage(t *testing.T, folder string) *doc.Package {
	fset := token.NewFileSet()
	files := parseFolder(t, fset, folder)
	for _, file := range files {
		ast.Inspect(file, forgetParameterNames)
	}
	pkg, err := doc.NewFromFiles(fset, files, folder)
	check(t, err)
	return pkg
}

func forgetParameterNames(node ast.Node) bool {
	if f, ok := node.(*ast.FuncType); ok {
		for _, list := range []*ast.FieldList{f.Params, f.Results} {
			if list == nil {
				continue
			}
			var bare []*ast.Field
			for _, field := range list.List {
				bare = append(bare, slices.Repeat([]*ast.Field{{Type: field.Type}}, max(len(field.Names), 1))...)
			}
			list.List = bare
		}
	}
	return true
}

func packageAPI(t *testing.T, pkg *doc.Package) (lines []string) {
	internal := map[string]string{} // the folder of each internal package that it imports
	for _, path := range pkg.Imports {
		if folder, ok := strings.CutPrefix(path, "github.com/isfocus/mcptt/"); ok && strings.Contains(folder, "internal/") {
			internal[folder[strings.LastIndexByte(folder, '/')+1:]] = folder
		}
	}
	values, funcs := slices.Concat(pkg.Consts, pkg.Vars), pkg.Funcs
	for _, typ := range pkg.Types {
		values, funcs = slices.Concat(values, typ.Consts, typ.Vars), slices.Concat(funcs, typ.Funcs, typ.Methods)
		spec := typ.Decl.Specs[0].(*ast.TypeSpec)
		// An alias promises what it stands for.
		if target, ok := spec.Type.(*ast.SelectorExpr); ok && internal[types.ExprString(target.X)] != "" {
			all := readPackage(t, internal[types.ExprString(target.X)]).Types
			spec = all[slices.IndexFunc(all, func(x *doc.Type) bool { return x.Name == target.Sel.Name })].Decl.Specs[0].(*ast.TypeSpec)
		}
		lines = append(lines, typeLines(typ.Name, spec.Type)...)
	}
	for _, value := range values {
		lines = append(lines, valueLines(value.Decl)...)
	}
	for _, f := range funcs {
		name := f.Name
		if f.Recv != "" {
			name = "(" + f.Recv + ")." + name
		}
		lines = append(lines, name+" "+types.ExprString(f.Decl.Type))
	}
	for _, line := range lines {
		for _, word := range strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" *[](){},;", r) }) {
			if name, _, ok := strings.Cut(word, "."); ok && internal[name] != "" {
				t.Errorf("a host cannot name %s, in %s: %s", word, pkg.ImportPath, line)
			}
		}
	}
	return lines
}

// typeLines gives each field a line, as a struct may gain more. An interface, which may not, has one.
func typeLines(name string, typ ast.Expr) []string {
	s, ok := typ.(*ast.StructType)
	if !ok {
		return []string{name + " type " + types.ExprString(typ)}
	}
	lines := []string{name + " type struct"}
	for _, field := range s.Fields.List {
		if len(field.Names) == 0 {
			lines = append(lines, name+" embeds "+types.ExprString(field.Type))
		}
		for _, f := range field.Names {
			lines = append(lines, name+"."+f.Name+" "+types.ExprString(field.Type))
		}
	}
	return lines
}

func valueLines(decl *ast.GenDecl) (lines []string) {
	var given *ast.ValueSpec // a constant with no value repeats the one before
	for position, spec := range decl.Specs {
		spec := spec.(*ast.ValueSpec)
		if given == nil || spec.Values != nil || decl.Tok == token.VAR {
			given = spec
		}
		for i, name := range spec.Names {
			line := name.Name + " " + decl.Tok.String()
			if given.Type != nil {
				line += " " + types.ExprString(given.Type)
			}
			if decl.Tok == token.CONST && given.Values != nil {
				line += " = " + strings.ReplaceAll(types.ExprString(given.Values[i]), "iota", fmt.Sprint(position))
			}
			if name.IsExported() {
				lines = append(lines, line)
			}
		}
	}
	return lines
}
