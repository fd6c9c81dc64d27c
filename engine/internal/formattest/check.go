package formattest

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// A Root is a stored type, with the records that it must read.
type Root struct {
	typ       reflect.Type
	records   []Record
	forgotten []string
}

// As says that T reads the records. Forgotten are the paths of the values that T clears when it is read.
func As[T any](records []Record, forgotten ...string) Root {
	return Root{reflect.TypeFor[T](), records, forgotten}
}

// Check fails the test unless each record is read and written again with the same values, and the
// records use exactly the names that the types have.
//
// Those names are the JSON name of each field, each constant of a field's type, and each stored name of a
// machine's state. A field counts only where it is not zero.
func Check(t *testing.T, roots ...Root) {
	t.Helper()
	n := names{t: t, declared: set{}, used: set{}, fields: map[reflect.Type]map[string]field{}, sources: map[string]source{}}
	for _, root := range roots {
		n.declare(root.typ)
		for _, r := range root.records {
			n.use(root.typ, decode(t, r.Value))
			root.rewrite(t, r)
		}
	}
	for _, name := range n.used.without(n.declared) {
		t.Errorf("%s is in a record, and is no longer read", name)
	}
	for _, name := range n.declared.without(n.used) {
		t.Errorf("%s is in no record: see testdata/state/README.md", name)
	}
}

func (root Root) rewrite(t *testing.T, r Record) {
	t.Helper()
	value := reflect.New(root.typ).Interface()
	if err := json.Unmarshal(r.Value, value); err != nil {
		t.Errorf("%s: %v", r.Key, err)
		return
	}
	again, err := json.Marshal(value)
	must(t, err)
	got := Leaves(t, again)
	for path, want := range Leaves(t, r.Value) {
		if got[path] != want && !slices.Contains(root.forgotten, path) {
			t.Errorf("%s: %s was %q, and is written as %q", r.Key, path, want, got[path])
		}
	}
}

type set map[string]bool

func (s set) without(other set) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(name string) bool { return other[name] })
}

// names collects what the types declare, and what the records use.
type names struct {
	t              *testing.T
	declared, used set
	fields         map[reflect.Type]map[string]field // of each struct that has been declared, by JSON name
	sources        map[string]source                 // by import path
}

// A field's owner is the struct that declares it, which may be an embedded one.
type field struct{ owner, typ reflect.Type }

func fieldName(owner reflect.Type, name string) string {
	return fmt.Sprintf("field %q of %v", name, owner)
}
func valueName(typ reflect.Type, value any) string {
	return fmt.Sprintf(`value "%v" of %v`, value, typ)
}
func stateName(state any) string { return fmt.Sprintf(`state "%v"`, state) }

func isOurs(typ reflect.Type) bool    { return strings.HasPrefix(typ.PkgPath(), module) }
func isMachine(typ reflect.Type) bool { return typ.PkgPath() == module+"internal/base/machine" }

// written returns the type that JSON shows in place of typ. A struct of ours that has a MarshalJSON writes
// its first field. A key is the exception, so only rewrite checks its two names.
func written(typ reflect.Type) reflect.Type {
	switch {
	case typ.Kind() == reflect.Pointer:
		return written(typ.Elem())
	case isOurs(typ) && typ.Kind() == reflect.Struct && reflect.PointerTo(typ).Implements(reflect.TypeFor[json.Marshaler]()):
		return written(typ.Field(0).Type)
	}
	return typ
}

func (n *names) declare(typ reflect.Type) {
	typ = written(typ)
	switch typ.Kind() {
	case reflect.Map:
		n.declare(typ.Key())
		n.declare(typ.Elem())
	case reflect.Slice, reflect.Array:
		n.declare(typ.Elem())
	case reflect.Struct:
		if isOurs(typ) && !isMachine(typ) && n.fields[typ] == nil {
			n.declareFields(typ)
		}
	default:
		for _, value := range n.sourceOf(typ).constants[typ.Name()] {
			n.declared[valueName(typ, value)] = true
		}
	}
}

func (n *names) declareFields(typ reflect.Type) {
	n.fields[typ] = map[string]field{}
	for f := range typ.Fields() {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		switch {
		case f.Anonymous && name == "":
			n.declare(f.Type)
			maps.Copy(n.fields[typ], n.fields[written(f.Type)])
		case !f.IsExported() || name == "-":
		case name == "":
			n.t.Errorf("%v.%s is stored, and has no JSON name", typ, f.Name)
		default:
			n.fields[typ][name] = field{typ, f.Type}
			n.declared[fieldName(typ, name)] = true
			n.declare(f.Type)
		}
		if f.IsExported() && isMachine(written(f.Type)) {
			for _, state := range n.sourceOf(typ).states {
				n.declared[stateName(state)] = true
			}
		}
	}
}

// use notes the names in a JSON value of a type, and reports whether the value is other than zero.
func (n *names) use(typ reflect.Type, value any) (isSet bool) {
	typ = written(typ)
	list, isList := value.([]any)
	object, isObject := value.(map[string]any)
	switch {
	case isZero(value):
		return false
	case isList && typ.Kind() == reflect.Slice:
		for _, element := range list {
			isSet = n.use(typ.Elem(), element) || isSet
		}
		return isSet
	case isObject && typ.Kind() == reflect.Map:
		for key, element := range object {
			n.use(typ.Key(), key)
			isSet = n.use(typ.Elem(), element) || isSet
		}
		return isSet
	case isObject && n.fields[typ] != nil:
		return n.useFields(typ, object)
	case isMachine(typ):
		n.used[stateName(value)] = true
	case n.sourceOf(typ).constants[typ.Name()] != nil:
		n.used[valueName(typ, value)] = true
	}
	return true
}

func (n *names) useFields(typ reflect.Type, object map[string]any) (isSet bool) {
	for name, value := range object {
		f, known := n.fields[typ][name]
		if !known {
			n.used[fieldName(typ, name)] = true
		} else if n.use(f.typ, value) {
			n.used[fieldName(f.owner, name)] = true
			isSet = true
		}
	}
	return isSet
}
