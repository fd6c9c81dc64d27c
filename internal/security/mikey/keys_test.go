package mikey

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
)

func TestKeyFileAsEditorsSaveIt(t *testing.T) {
	var tree map[string]any
	if err := yaml.Unmarshal(aliceFile(), &tree); err != nil {
		t.Fatal(err)
	}
	windows := bytes.ReplaceAll(aliceFile(), []byte("\n"), []byte("\r\n"))
	for name, data := range map[string][]byte{
		"JSON":         must(json.MarshalIndent(tree, "", "\t")),
		"BOM and CRLF": append([]byte("\uFEFF"), windows...),
		"UTF-16LE":     must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(windows)),
		"UTF-16BE":     must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().Bytes(windows)),
	} {
		if got, err := decodeKeyFile(data); err != nil || !reflect.DeepEqual(got, must(decodeKeyFile(aliceFile()))) {
			t.Errorf("%s: reads differently: %v", name, err)
		}
	}
}

func TestKeyFileErrors(t *testing.T) {
	file := must(decodeKeyFile(aliceFile()))
	first, second := file.Keys[0], file.Keys[1]
	for _, c := range []struct{ old, with, want string }{
		{string(aliceFile()), "", "is empty"},
		{string(aliceFile()), first.SigningKey, "not a key file"},
		{"identity:", "identy:", "identy"},
		{"signing_key: " + first.SigningKey, first.SigningKey + ": x", "not a key file"},
		{"period: 13", "period: x" + first.SigningKey, "line 9"},
		{"period: 14", "period: 13", "period 13: given twice"},
		{"key_period: 315360000", "", "kms.key_period"},
		{aliceID, "sip:bob@example.org", "signing_key: not issued for this identity"},
		{first.SigningKey, first.SigningKey + "z", "signing_key: missing, or not hexadecimal"},
		{first.DecryptionKey, second.DecryptionKey, "period 13: decryption_key: not issued"},
		{file.KMS.EncryptionKey, "04ab", "kms.encryption_key: not an uncompressed point"},
	} {
		path := filepath.Join(t.TempDir(), "keys.yaml")
		if err := os.WriteFile(path, bytes.Replace(aliceFile(), []byte(c.old), []byte(c.with), 1), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := LoadKeys(path)
		wantError(t, c.want, err, c.want)
		if err != nil && (!strings.HasPrefix(err.Error(), path) || strings.Contains(err.Error(), first.SigningKey[:6])) {
			t.Errorf("%v: lacks the path, or shows a key", err)
		}
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add(aliceFile())
	f.Add([]byte(`{"kms":{"uri":"k","key_period":1,"encryption_key":"04"},"identity":"a","keys":[{}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if keys, err := ParseKeys(data); err == nil && keys.identity != aliceID {
			t.Errorf("accepted %v", keys)
		}
	})
}
