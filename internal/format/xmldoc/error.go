package xmldoc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

const maxProblems = 100 // reported for one document

// An Error is a fault at a line of a document.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an [*Error] at the element's line, that begins with the element's name.
func (e *Element) Errorf(format string, args ...any) error {
	return &Error{e.Line, fmt.Errorf("<%.80s>: %w", e.Name, fmt.Errorf(format, args...))}
}

// Problems are the faults of one document, XML or not. They are gathered so that a user sees all at once.
type Problems []*Error

// Add records a fault, which is on line 1 unless it is an [*Error].
func (p *Problems) Add(err error) {
	located, ok := errors.AsType[*Error](err)
	if !ok {
		located = &Error{1, err}
	}
	if len(*p) < maxProblems {
		*p = append(*p, located)
	}
}

// Join returns one error, or nil, of the faults in the order of their lines. Each starts with place and its line.
func (p Problems) Join(place string) error {
	slices.SortStableFunc(p, func(a, b *Error) int { return cmp.Compare(a.Line, b.Line) })
	var errs []error
	for _, e := range p {
		errs = append(errs, fmt.Errorf("%s%d: %w", place, e.Line, e.Err))
	}
	return errors.Join(errs...)
}
