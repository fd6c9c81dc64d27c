package xmldoc

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var declaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)["']`)

// Decode turns a text file, XML or not, into UTF-8 with no byte order mark and with LF line ends.
// The encoding is that of the byte order mark; else UTF-16 if the first character looks so; else
// the one in the XML declaration; else UTF-8; or Windows-1252, a superset of Latin-1, if the bytes
// are not UTF-8. The result may share memory with data. Every error is an [*Error].
func Decode(data []byte) ([]byte, error) {
	enc, err := detect(data)
	if err == nil && enc != nil {
		data, err = enc.NewDecoder().Bytes(data)
	}
	if err != nil {
		return nil, &Error{1, err}
	}
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	if !utf8.Valid(data) {
		line := 1
		for text := range bytes.Lines(data) {
			if !utf8.Valid(text) {
				break
			}
			line++
		}
		return nil, &Error{line, errors.New("the text mixes UTF-8 with another encoding")}
	}
	return data, nil
}

// detect returns the encoding of data, or nil for UTF-8.
func detect(data []byte) (encoding.Encoding, error) {
	begins := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case begins("\uFEFF"):
		return nil, nil
	case begins("\xFF\xFE\x00\x00"), begins("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM), nil
	case begins("\xFE\xFF"), len(data) > 1 && data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	case begins("\xFF\xFE"), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	}
	// A declared UTF-16 that we can read byte by byte was saved again as something else, and a
	// declared UTF-8 or ASCII often was too: those are judged by their bytes.
	if m := declaration.FindSubmatch(data[:min(len(data), 200)]); m != nil {
		if name := strings.ToLower(string(m[1])); !strings.HasPrefix(name, "utf") && !strings.HasSuffix(name, "ascii") {
			enc, err := htmlindex.Get(strings.Replace(name, "latin-", "latin", 1))
			if err != nil {
				return nil, fmt.Errorf("unknown encoding %.40q", m[1])
			}
			return enc, nil
		}
	}
	if utf8.Valid(data) || bytes.ContainsFunc(data, isMultibyte) {
		return nil, nil
	}
	return charmap.Windows1252, nil
}

func isMultibyte(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }
