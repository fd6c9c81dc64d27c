package wav

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestG711(t *testing.T) {
	extremes := []int16{0, math.MaxInt16, math.MinInt16}
	for law, want := range map[Law]struct {
		codes   []byte
		samples []int16
	}{
		ALaw:  {[]byte{0xd5, 0xaa, 0x2a}, []int16{8, 32256, -32256}},
		MuLaw: {[]byte{0xff, 0x80, 0x00}, []int16{0, 32124, -32124}},
	} {
		if got := law.Encode(extremes); !bytes.Equal(got, want.codes) || !slices.Equal(law.Decode(got), want.samples) {
			t.Errorf("%s: %x decodes as %v", law, got, law.Decode(got))
		}
		for s := math.MinInt16; s <= math.MaxInt16; s++ {
			got := law.Decode(law.Encode([]int16{int16(s)}))[0]
			if math.Abs(float64(int(got)-s)) > 8+math.Abs(float64(s))/30 {
				t.Fatalf("%s: %d comes back as %d", law, s, got)
			}
		}
	}
	if frames := ALaw.Frames(make([]int16, FrameSize+1)); len(frames) != 2 || len(frames[1]) != FrameSize {
		t.Errorf("frames: %x", frames)
	}
}

func TestRoundTrip(t *testing.T) {
	var file bytes.Buffer
	tone := Tone(440, time.Second)
	if err := Write(&file, tone); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(&file); err != nil || len(got) != Rate || !slices.Equal(got, tone) {
		t.Errorf("%d samples, %v", len(got), err)
	}
}

// file has a chunk of odd size first, and the sizes that a writer to a pipe leaves.
func file(f format, data ...byte) []byte {
	b, _ := binary.Append([]byte("RIFF\xff\xff\xff\xffWAVELIST\x01\x00\x00\x00x\x00fmt \x10\x00\x00\x00"), le, f)
	return append(append(b, "data\xff\xff\xff\xff"...), data...)
}

func TestFormats(t *testing.T) {
	for name, c := range map[string]struct {
		file []byte
		want []int16
	}{
		"8 bits":          {file(format{Tag: tagPCM, Channels: 1, Rate: 8000, Bits: 8}, 128, 0), []int16{0, -32768}},
		"24 bits":         {file(format{Tag: tagPCM, Channels: 1, Rate: 8000, Bits: 24}, 9, 1, 2, 7), []int16{0x201}},
		"stereo at 16000": {file(format{Tag: tagPCM, Channels: 2, Rate: 16000, Bits: 16}, 10, 0, 20, 0, 30, 0, 40, 0), []int16{25}},
		"4000":            {file(format{Tag: tagALaw, Channels: 1, Rate: 4000, Bits: 8}, 0xd5), []int16{8, 8}},
		"float":           {file(format{Tag: tagFloat, Channels: 1, Rate: 8000, Bits: 32}, 0, 0, 0, 0x40), []int16{32767}},
	} {
		if got, err := Read(bytes.NewReader(c.file)); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestBadFiles(t *testing.T) {
	for want, data := range map[string][]byte{
		"not a WAV":       []byte("ID3"),
		"no whole format": []byte("RIFF0000WAVE"),
		"0 channels":      file(format{Tag: tagPCM, Rate: 8000, Bits: 16}),
		"format 0x55":     file(format{Tag: 0x55, Channels: 1, Rate: 8000}),
	} {
		if _, err := Read(bytes.NewReader(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(file(format{Tag: tagPCM, Channels: 2, Rate: 44100, Bits: 16}, make([]byte, 64)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if samples, _ := Read(bytes.NewReader(data)); len(samples) > 2*len(data) {
			t.Errorf("%d samples from %d bytes", len(samples), len(data))
		}
	})
}
