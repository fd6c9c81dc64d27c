package serve

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/lab"
)

func TestFilesSavedOnWindows(t *testing.T) {
	dir := t.TempDir()
	equal(t, lab.Init(dir), nil)
	token, err := ReadToken(filepath.Join(dir, "admin.token"))
	equal(t, err, nil)
	for _, enc := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		saved := func(name string) string {
			data, err := os.ReadFile(filepath.Join(dir, name))
			equal(t, err, nil)
			data, err = enc.NewEncoder().Bytes(bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n")))
			equal(t, err, nil)
			file := filepath.Join(t.TempDir(), name)
			equal(t, os.WriteFile(file, data, 0o600), nil)
			return file
		}
		_, err := ClientTLS(config.TLS{Cert: saved("server.crt"), Key: saved("server.key"), CA: saved("server.crt")})
		equal(t, err, nil)
		got, err := ReadToken(saved("admin.token"))
		equal(t, err, nil)
		equal(t, got, token)
	}
}
