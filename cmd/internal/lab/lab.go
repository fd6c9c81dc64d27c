// Package lab writes a secured lab, with [Init]. It stands in for an identity server, a key management
// server and a certificate authority, and keeps the master key of none.
package lab

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

//go:embed files
var embedded embed.FS

// Init writes a lab into dir, which must be empty or absent. Only their owner can read the secrets.
func Init(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and nothing is overwritten; name a new folder", dir)
	}
	files, err := generate(time.Now())
	if err != nil {
		return err
	}
	fixed, err := fs.Sub(embedded, "files")
	if err != nil {
		return err
	}
	if err := os.CopyFS(dir, fixed); err != nil {
		return err
	}
	for _, f := range files {
		if err := f.create(dir); err != nil {
			return err
		}
	}
	return nil
}

// The modes of files.
const (
	public fs.FileMode = 0o644
	secret fs.FileMode = 0o600
)

type file struct {
	name string
	mode fs.FileMode
	data []byte
}

func (f file) create(dir string) error {
	out, err := os.OpenFile(filepath.Join(dir, f.name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode)
	if err != nil {
		return err
	}
	_, err = out.Write(f.data)
	return errors.Join(err, out.Close())
}

var plainWord = regexp.MustCompile(`^[\w./][\w./-]*$`)

// NextSteps tells how to try the lab in dir.
func NextSteps(dir string) string {
	if !plainWord.MatchString(dir) {
		dir = "'" + strings.ReplaceAll(dir, "'", `'\''`) + "'"
	}
	return fmt.Sprintf(`Wrote a secured lab for %s. In each of three terminals, cd %s and run one of:

  mcptt serve --config mcptt.yaml
  mcptt client --user bob@example.org --token-file bob.token --keys bob.keys --group fire --record heard.wav
  mcptt client --user alice@example.org --token-file alice.token --keys alice.keys --call fire --send hello.wav

For TLS, give a client --server tls://127.0.0.1:5061 --ca server.crt.
The live page is at http://127.0.0.1:8080, and its token is in admin.token.
`, strings.Join(users, ", "), dir)
}
