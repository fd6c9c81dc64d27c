package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
)

// readQuery refuses a parameter that is not known, as a misspelt one would otherwise pass unseen.
func readQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, failf(http.StatusBadRequest, "query: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains(known, name) {
			return nil, failf(http.StatusBadRequest, "unknown parameter %.80q: this route takes %s", name, strings.Join(known, ", "))
		}
		if len(query[name]) > 1 {
			return nil, failf(http.StatusBadRequest, "%s is given more than once", name)
		}
	}
	return query, nil
}

func readID(field, text string) (calls.ID, error) {
	if text == "" {
		return "", failf(http.StatusBadRequest, "%s is required", field)
	}
	id, err := calls.ParseID(text)
	if err != nil {
		return "", failf(http.StatusBadRequest, "%s: %v", field, err)
	}
	return id, nil
}

// readJSON reads one value. No form can send its content type, which is one more bar to other sites.
func readJSON[T any](r *http.Request) (value T, _ error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		return value, failf(http.StatusUnsupportedMediaType, "Content-Type must be application/json")
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&value)
	if err == nil {
		_, err = decoder.Token()
		if errors.Is(err, io.EOF) {
			return value, nil
		}
		err = cmp.Or(err, errors.New("more follows the JSON value"))
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return value, failf(http.StatusRequestEntityTooLarge, "the body is longer than %d bytes", maxBody)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return value, failf(http.StatusBadRequest, "%s cannot be a JSON %.80s", cmp.Or(wrong.Field, "the body"), wrong.Value)
	}
	return value, failf(http.StatusBadRequest, "body: %.200s", err)
}

// A window is the part of a list that a request asks for.
type window struct {
	after string
	limit int
	query url.Values
}

func readWindow(r *http.Request, filters ...string) (window, error) {
	query, err := readQuery(r, append(filters, "after", "limit")...)
	if err != nil {
		return window{}, err
	}
	w := window{after: query.Get("after"), limit: maxItems, query: query}
	if query.Has("limit") {
		w.limit, err = strconv.Atoi(query.Get("limit"))
		if err != nil || w.limit < 1 || w.limit > maxItems {
			return window{}, failf(http.StatusBadRequest, "limit must be a number from 1 to %d", maxItems)
		}
	}
	return w, nil
}

// cut sorts items by identity and returns those in the window, with the next window's start if more follow.
func cut[T any, ID ~string](w window, items []T, id func(T) ID) (_ []T, next string) {
	items = slices.DeleteFunc(items, func(item T) bool { return string(id(item)) <= w.after })
	slices.SortFunc(items, func(a, b T) int { return cmp.Compare(id(a), id(b)) })
	if len(items) <= w.limit {
		return items, ""
	}
	return items[:w.limit], string(id(items[w.limit-1]))
}

// each converts a list. The result is never nil, so that JSON has [] and not null.
func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

func itself(id calls.ID) calls.ID { return id }
