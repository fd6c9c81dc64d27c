package body

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const (
	// MaxSize is the most bytes that a body may have. The SIP layer has a lower limit of its own.
	MaxSize = 256 << 10
	// MaxParts is the most parts that a body may have, nested ones included.
	MaxParts = 16
)

// ErrTooManyParts is the error for a body of more than [MaxParts] parts.
var ErrTooManyParts = fmt.Errorf("the body has more than %d parts", MaxParts)

var errCutShort = errors.New("the multipart body is cut short")

// single lists the types that a body may hold once. With two, a check on one could vouch for the other.
var single = []MediaType{
	SDP, MCPTTInfo, MCDataInfo, MCPTTLocation, MCDataLocation, MCPTTRegroup,
	PIDF, SimpleFilter, PoCSettings, ResourceLists, ConferenceInfo,
}

// boundaryParam is more lenient than package mime, which refuses a bare boundary such as --=_Part_1.
var boundaryParam = regexp.MustCompile(`(?i);\s*boundary\s*=\s*(?:"([^"]+)"|([^";\s]+))`)

// Split returns the parts of a body: none if it is empty, and one if it is not multipart. Nested
// multiparts are flattened. A part's bytes are those that were sent, less any transfer encoding.
func Split(contentType string, data []byte) (Parts, error) {
	switch {
	case len(data) == 0:
		return nil, nil
	case len(data) > MaxSize:
		return nil, fmt.Errorf("the body has %d bytes, and the limit is %d", len(data), MaxSize)
	case TypeOf(contentType) == "":
		return nil, errors.New("the body has no Content-Type")
	}
	var s splitter
	if err := s.add(contentType, Part{Data: data}); err != nil {
		return nil, err
	}
	return s.parts, nil
}

type splitter struct {
	parts Parts
	seen  int // parts, and the multiparts among them
}

func (s *splitter) add(contentType string, p Part) error {
	p.Type = TypeOf(contentType)
	if strings.HasPrefix(string(p.Type), "multipart/") {
		return s.addMultipart(contentType, p.Data)
	}
	if _, twice := s.parts.Find(p.Type); twice && slices.Contains(single, p.Type) {
		return fmt.Errorf("the body has two %s parts", p.Type)
	}
	s.parts = append(s.parts, p)
	return nil
}

func (s *splitter) addMultipart(contentType string, data []byte) error {
	m := boundaryParam.FindStringSubmatch(contentType)
	if m == nil {
		return errors.New("the multipart Content-Type has no boundary")
	}
	boundary := m[1] + m[2]
	switch { // the reader takes a body that stops within a part's header for a whole one
	case !bytes.Contains(data, []byte("--"+boundary)):
		return errors.New("the multipart body does not hold its boundary")
	case !bytes.Contains(data, []byte("\n--"+boundary+"--")):
		return errCutShort
	}
	r := multipart.NewReader(bytes.NewReader(data), boundary)
	for {
		raw, err := r.NextPart()
		switch {
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a fault
			return nil
		case err != nil: // its text can quote the body, and so a token
			return errors.New("a part of the multipart body has a malformed boundary or header")
		}
		s.seen++
		if s.seen > MaxParts {
			return ErrTooManyParts
		}
		part, err := readPart(raw)
		if err != nil {
			return err
		}
		if err := s.add(cmp.Or(raw.Header.Get("Content-Type"), "text/plain"), part); err != nil {
			return err
		}
	}
}

func readPart(raw *multipart.Part) (Part, error) {
	var content io.Reader = raw
	if strings.EqualFold(raw.Header.Get("Content-Transfer-Encoding"), "base64") {
		content = base64.NewDecoder(base64.StdEncoding, raw)
	}
	data, err := io.ReadAll(content)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return Part{}, errCutShort
	}
	if err != nil {
		return Part{}, fmt.Errorf("a part cannot be decoded: %w", err)
	}
	return Part{
		ID:          strings.Trim(raw.Header.Get("Content-ID"), "<>"),
		Disposition: raw.Header.Get("Content-Disposition"),
		Data:        data,
	}, nil
}

// Join makes one body of the parts that have a Type. The result's Type is the value for
// Content-Type, with the boundary if there is one. A lone part is sent bare, so its ID and
// Disposition belong in the SIP header. No parts give the zero Part.
func Join(parts ...Part) Part {
	kept, size := make([]Part, 0, 4), 0
	for _, p := range parts {
		if p.Type != "" {
			kept = append(kept, Part{MediaType(oneLine(string(p.Type))), oneLine(p.ID), oneLine(p.Disposition), p.Data})
			size += len(p.Data) + 128
		}
	}
	switch len(kept) {
	case 0:
		return Part{}
	case 1:
		return kept[0]
	}
	boundary := boundaryFor(kept)
	data := make([]byte, 0, size)
	put := func(texts ...string) {
		for _, s := range texts {
			data = append(data, s...)
		}
	}
	for _, p := range kept {
		put("--", boundary, "\r\nContent-Type: ", string(p.Type), "\r\n")
		if p.ID != "" {
			put("Content-ID: <", p.ID, ">\r\n")
		}
		if p.Disposition != "" {
			put("Content-Disposition: ", p.Disposition, "\r\n")
		}
		put("\r\n")
		data = append(data, p.Data...)
		put("\r\n")
	}
	put("--", boundary, "--\r\n")
	return Part{Type: MediaType("multipart/mixed;boundary=" + boundary), Data: data}
}

// boundaryFor returns a boundary that occurs in no part, and needs no quotes: some clients refuse them.
func boundaryFor(parts []Part) string {
	const usual = "mcptt-boundary"
	holdsUsual := func(p Part) bool {
		return bytes.Contains(p.Data, []byte(usual)) || strings.Contains(p.ID+p.Disposition, usual)
	}
	if !slices.ContainsFunc(parts, holdsUsual) {
		return usual
	}
	sum := sha256.New() // parts cannot be made to hold their own hash
	for _, p := range parts {
		sum.Write([]byte(p.ID + p.Disposition))
		sum.Write(p.Data)
	}
	return fmt.Sprintf("mcptt-%x", sum.Sum(nil)[:20])
}

func oneLine(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, s)
}
