package formattest

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
)

// A source is what a package declares and reflection cannot list.
type source struct {
	constants map[string][]any // by the name of their type, without the zero ones
	states    []string         // the names given to machine.Table.StoredAs
}

// sourceOf reads the package of a type, if it is ours.
func (n *names) sourceOf(typ reflect.Type) source {
	s, read := n.sources[typ.PkgPath()]
	if read || !isOurs(typ) {
		return s
	}
	paths, err := filepath.Glob(filepath.Join(root(n.t), strings.TrimPrefix(typ.PkgPath(), module), "*.go"))
	must(n.t, err)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, path := range paths {
		if !strings.HasSuffix(path, "_test.go") {
			file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
			must(n.t, err)
			files = append(files, file)
			s.states = append(s.states, storedStates(file)...)
		}
	}
	s.constants = constants(positions, files)
	n.sources[typ.PkgPath()] = s
	return s
}

// constants finds the declared constants, and the literals in package-level tables.
func constants(positions *token.FileSet, files []*ast.File) map[string][]any {
	// Imports are not followed, which is quick. The errors that come of it do not touch a package's own types.
	config := types.Config{IgnoreFuncBodies: true, Error: func(error) {}}
	info := types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}}
	_, _ = config.Check("", positions, files, &info)
	all := map[string][]any{}
	add := func(typ types.Type, c constant.Value) {
		named, ok := typ.(*types.Named)
		if value := constant.Val(c); ok && value != nil && value != "" && value != int64(0) {
			all[named.Obj().Name()] = append(all[named.Obj().Name()], value)
		}
	}
	for _, object := range info.Defs {
		if c, ok := object.(*types.Const); ok {
			add(c.Type(), c.Val())
		}
	}
	for _, expression := range info.Types {
		add(expression.Type, expression.Value)
	}
	return all
}

func storedStates(file *ast.File) (states []string) {
	for node := range ast.Preorder(file) {
		call, ok := node.(*ast.CallExpr)
		if !ok {
			continue
		}
		if method, ok := call.Fun.(*ast.SelectorExpr); !ok || method.Sel.Name != "StoredAs" {
			continue
		}
		for node := range ast.Preorder(call.Args[0]) {
			if literal, ok := node.(*ast.BasicLit); ok {
				state, _ := strconv.Unquote(literal.Value) // the package compiles
				states = append(states, state)
			}
		}
	}
	return states
}
