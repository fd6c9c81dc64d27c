package yamldoc

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Reader reads one value into the variable that it was made for.
type Reader func(Value)

// Fields names the keys that a mapping may have.
type Fields map[string]Reader

// Read reads a mapping. A key with no value keeps its default.
func (f Fields) Read(v Value) {
	v.Entries(func(key string, value Value) {
		if read := f[key]; read == nil {
			value.Errorf("unknown key; %s", hint(key, f))
		} else if value.Given() {
			read(value)
		}
	})
}

// Keep saves a value, to be read once the keys that it depends on are known.
func Keep(p *Value) Reader {
	return func(v Value) { *p = v }
}

// At also saves the value, as the place of a problem that shows only later.
func (r Reader) At(p *Value) Reader {
	return func(v Value) {
		*p = v
		r(v)
	}
}

// As reads a single value with parse.
func As[T any](p *T, parse func(string) (T, error)) Reader {
	return func(v Value) {
		if x, ok := Parse(v, parse); ok {
			*p = x
		}
	}
}

// Parse returns a single value read with parse, and whether it was good.
func Parse[T any](v Value, parse func(string) (T, error)) (x T, ok bool) {
	text, ok := v.Text()
	if !ok {
		return x, false
	}
	x, err := parse(text)
	if err != nil {
		v.Errorf("%v", err)
	}
	return x, err == nil
}

// List reads a list of different values with parse.
func List[T comparable](p *[]T, parse func(string) (T, error)) Reader {
	return func(v Value) {
		*p = nil
		seen := map[T]bool{}
		v.Items(func(item Value) {
			switch x, ok := Parse(item, parse); {
			case !ok:
			case seen[x]:
				item.Errorf("%v is listed twice", x)
			default:
				seen[x] = true
				*p = append(*p, x)
			}
		})
	}
}

// String reads text.
func String(p *string) Reader {
	return As(p, func(s string) (string, error) { return s, nil })
}

// Bool reads true or false, or the yes, no, on and off of YAML 1.1.
func Bool(p *bool) Reader {
	return As(p, func(s string) (bool, error) {
		switch strings.ToLower(s) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, fmt.Errorf("%.60q is not true or false", s)
	})
}

// Int reads a decimal number from least to most.
func Int[T int | uint8](p *T, least, most T) Reader {
	return As(p, func(s string) (T, error) {
		n, err := strconv.Atoi(s)
		if err != nil || n < int(least) || n > int(most) {
			return 0, fmt.Errorf("%.60q is not a whole number from %d to %d", s, least, most)
		}
		return T(n), nil
	})
}

// Duration reads a time with its unit, such as 500ms or 1h30m.
func Duration(p *time.Duration, least time.Duration) Reader {
	return As(p, func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ReplaceAll(s, " ", ""))
		if err != nil {
			return 0, fmt.Errorf("%.60q is not a time with its unit, such as 500ms, 30s or 1h", s)
		}
		if d < least {
			return 0, fmt.Errorf("%s is less than %v", s, least)
		}
		return d, nil
	})
}

// Flags reads a list of names, and sets the flags that each name stands for.
func Flags(names map[string][]*bool) Reader {
	return func(v Value) {
		v.Items(func(item Value) {
			name, ok := item.Text()
			if ok && names[name] == nil {
				item.Errorf("%.60q is unknown; %s", name, hint(name, names))
			}
			for _, flag := range names[name] {
				*flag = true
			}
		})
	}
}

// hint names the known word that differs from a wrong one by a slip, or else all of them.
func hint[V any](wrong string, known map[string]V) string {
	names := slices.Sorted(maps.Keys(known))
	fold := strings.NewReplacer("_", "", "-", "", " ", "")
	for _, name := range names {
		if oneSlip(fold.Replace(strings.ToLower(wrong)), fold.Replace(name)) {
			return "did you mean " + name + "?"
		}
	}
	return "expected one of " + strings.Join(names, ", ")
}

// oneSlip reports whether a and b differ by at most one letter, or by two that changed places.
func oneSlip(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
