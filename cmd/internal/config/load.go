package config

import (
	"errors"
	"io"
	"os"

	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

// Load reads a configuration file and its documents. The error names every fault in all of them,
// a line each, with its file and line. Files of keys, certificates and tokens are not opened.
func Load(file string) (*Config, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, yamldoc.MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(file, text)
}

// Parse is Load for a text that is at hand. Its paths start at the folder of file.
func Parse(file string, text []byte) (*Config, error) {
	return parse(file, text, documents.ReadDir)
}

// Directory returns a new directory of the configuration's documents.
func (c *Config) Directory() (*documents.Directory, error) {
	return documents.New(c.Documents)
}

// Reload reads the file and its folder again, and replaces the directory's documents with theirs.
// After an error the old ones stay. Other changes in the file have no effect.
func (c *Config) Reload(directory *documents.Directory) error {
	next, err := Load(c.File)
	if err != nil {
		return err
	}
	return directory.Replace(next.Documents)
}

func parse(file string, text []byte, readDir func(string) (documents.Set, error)) (*Config, error) {
	l := &loader{Config: defaults()}
	l.File = file
	var folderErr error
	err := yamldoc.Read(file, text, func(root yamldoc.Value) {
		l.read(root)
		if l.folder != "" {
			l.Documents, folderErr = readDir(l.folder)
		}
		l.addBrief()
	})
	if err := errors.Join(err, folderErr); err != nil {
		return nil, err
	}
	return l.Config, nil
}
