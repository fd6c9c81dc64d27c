package documents

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/isfocus/mcptt/calls"
)

const (
	serviceFile = "service-config.xml"
	maxFiles    = 200_000 // in groups/, and in users/
)

// Read reads groups/*.xml, users/*.xml and service-config.xml, any of which may be absent.
// The error names every fault in every file, with its line.
func Read(fsys fs.FS) (Set, error) {
	return (&folder{fsys: fsys}).read()
}

// ReadDir is [Read] for a folder on disk.
func ReadDir(dir string) (Set, error) {
	if dir == "" {
		return Set{}, errors.New("the documents folder has no name")
	}
	return (&folder{fsys: os.DirFS(dir), dir: dir}).read()
}

type folder struct {
	fsys fs.FS
	dir  string  // for messages
	errs []error // grows as files are read, by nil for a good one; any fault discards the whole set
}

func (f *folder) read() (Set, error) {
	var set Set
	groups, users := places{}, places{}
	for _, entry := range f.list(".") {
		switch name := entry.Name(); strings.ToLower(name) {
		case "groups":
			f.eachDocument(name, func(file string, data []byte) error {
				group, err := parseGroup(file, data, groups)
				set.Groups = append(set.Groups, group)
				return err
			})
		case "users":
			f.eachDocument(name, func(file string, data []byte) error {
				profile, err := parseProfile(file, data, users)
				set.Profiles = append(set.Profiles, profile)
				return err
			})
		case serviceFile:
			f.document(name, func(file string, data []byte) (err error) {
				if set.Service != nil {
					return fmt.Errorf("%s: the folder has two service configurations", file)
				}
				set.Service, err = parseService(file, data)
				return err
			})
		}
	}
	if err := errors.Join(f.errs...); err != nil {
		return Set{}, err
	}
	return set, nil
}

// eachDocument passes over hidden files, which editors and file managers leave behind.
func (f *folder) eachDocument(dir string, parse func(file string, data []byte) error) {
	for _, entry := range f.list(dir) {
		if name := entry.Name(); strings.EqualFold(path.Ext(name), ".xml") && !strings.HasPrefix(name, ".") {
			f.document(path.Join(dir, name), parse)
		}
	}
}

func (f *folder) list(dir string) []fs.DirEntry {
	entries, err := fs.ReadDir(f.fsys, dir)
	if err == nil && len(entries) > maxFiles {
		err = fmt.Errorf("more than %d files", maxFiles)
	}
	if err != nil {
		f.fail(dir, err)
		return nil
	}
	return entries
}

func (f *folder) document(name string, parse func(file string, data []byte) error) {
	if data, err := f.readFile(name); err != nil {
		f.fail(name, err)
	} else {
		f.errs = append(f.errs, parse(filepath.Join(f.dir, name), data))
	}
}

func (f *folder) readFile(name string) ([]byte, error) {
	switch info, err := fs.Stat(f.fsys, name); {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > maxSize:
		return nil, fmt.Errorf("larger than %d MiB", maxSize>>20)
	}
	file, err := f.fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxSize+1))
}

func (f *folder) fail(name string, err error) {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	f.errs = append(f.errs, fmt.Errorf("%s: %w", filepath.Join(f.dir, name), err))
}

// places remembers where each identity was defined.
type places map[calls.ID]string

func (p places) claim(id calls.ID, file string, line int) error {
	if first, twice := p[id]; twice {
		return fmt.Errorf("%s:%d: %s is also defined in %s", file, line, id, first)
	}
	p[id] = fmt.Sprintf("%s:%d", file, line)
	return nil
}
