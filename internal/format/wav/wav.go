// Package wav reads and writes WAV files, and codes their sound as G.711. All samples are mono, at Rate.
package wav

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

const (
	// Rate is the samples in a second.
	Rate = 8000
	// MaxSize is the most bytes in a file that is read or written: over an hour of what Write writes.
	MaxSize = 64 << 20

	minRate, maxRate = 4000, 384000
	headerSize       = 44
)

// The format tags.
const (
	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe
)

var le = binary.LittleEndian

// A format is the start of the "fmt " chunk.
type format struct {
	Tag, Channels   uint16
	Rate, ByteRate  uint32
	BlockSize, Bits uint16
}

// Read reads a file of integer PCM, 32-bit floats or G.711, mixes its channels and changes its rate.
func Read(r io.Reader) ([]int16, error) {
	file, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(file) > MaxSize:
		return nil, fmt.Errorf("the WAV file is larger than %d MiB", MaxSize>>20)
	case len(file) < 12 || string(file[:4]) != "RIFF" || string(file[8:12]) != "WAVE":
		return nil, errors.New("not a WAV file")
	}
	f, err := readFormat(chunk(file, "fmt "))
	if err != nil {
		return nil, err
	}
	data := chunk(file, "data")
	if data == nil {
		return nil, errors.New("the WAV file has no data chunk")
	}
	sample := f.decoder()
	if sample == nil {
		return nil, fmt.Errorf("the WAV file has format %#x with %d bits: save it as PCM", f.Tag, f.Bits)
	}
	size, channels := int(f.Bits/8), int(f.Channels)
	mono := make([]int16, len(data)/(size*channels))
	for i := range mono {
		sum := 0
		for c := range channels {
			sum += int(sample(data[(i*channels+c)*size:]))
		}
		mono[i] = int16(sum / channels)
	}
	return resample(mono, int64(f.Rate)), nil
}

// chunk returns the first chunk with the ID, or nil. A size past the end is what a writer to a pipe
// leaves, and means all the rest.
func chunk(file []byte, id string) []byte {
	for rest := file[12:]; len(rest) >= 8; {
		size := int(min(int64(le.Uint32(rest[4:])), int64(len(rest)-8)))
		if string(rest[:4]) == id {
			return rest[8 : 8+size]
		}
		rest = rest[min(8+size+size%2, len(rest)):]
	}
	return nil
}

func readFormat(data []byte) (f format, err error) {
	if _, err := binary.Decode(data, le, &f); err != nil {
		return f, errors.New("the WAV file has no whole format chunk")
	}
	if f.Tag == tagExtensible && len(data) >= 26 {
		f.Tag = le.Uint16(data[24:])
	}
	if f.Channels == 0 || f.Rate < minRate || f.Rate > maxRate {
		return f, fmt.Errorf("the WAV file has %d channels at %d Hz: the rate must be from %d to %d, with a channel", f.Channels, f.Rate, minRate, maxRate)
	}
	return f, nil
}

// decoder returns what reads one sample, or nil.
func (f format) decoder() func([]byte) int16 {
	switch {
	case f.Tag == tagPCM && f.Bits == 8:
		return func(b []byte) int16 { return (int16(b[0]) - 128) << 8 }
	case f.Tag == tagPCM && (f.Bits == 16 || f.Bits == 24 || f.Bits == 32):
		return func(b []byte) int16 { return int16(le.Uint16(b[f.Bits/8-2:])) }
	case f.Tag == tagFloat && f.Bits == 32:
		return func(b []byte) int16 {
			return int16(max(-1, min(1, math.Float32frombits(le.Uint32(b)))) * math.MaxInt16)
		}
	case f.Tag == tagALaw && f.Bits == 8:
		return func(b []byte) int16 { return ALaw.decode(b[0]) }
	case f.Tag == tagMuLaw && f.Bits == 8:
		return func(b []byte) int16 { return MuLaw.decode(b[0]) }
	}
	return nil
}

// resample averages the samples that fall in each new one. That is a rough filter, but enough for speech.
func resample(samples []int16, rate int64) []int16 {
	out := make([]int16, int64(len(samples))*Rate/rate)
	for i := range out {
		from := int64(i) * rate / Rate
		window := samples[from:max(from+1, int64(i+1)*rate/Rate)]
		sum := 0
		for _, s := range window {
			sum += int(s)
		}
		out[i] = int16(sum / len(window))
	}
	return out
}

// Write writes the samples as 16-bit PCM.
func Write(w io.Writer, samples []int16) error {
	size := 2 * len(samples)
	if headerSize+size > MaxSize {
		return fmt.Errorf("the WAV file would be larger than %d MiB", MaxSize>>20)
	}
	file := le.AppendUint32([]byte("RIFF"), uint32(headerSize-8+size))
	file = le.AppendUint32(append(file, "WAVEfmt "...), uint32(binary.Size(format{})))
	file, err := binary.Append(file, le, format{Tag: tagPCM, Channels: 1, Rate: Rate, ByteRate: 2 * Rate, BlockSize: 2, Bits: 16})
	if err != nil {
		return err
	}
	file = le.AppendUint32(append(file, "data"...), uint32(size))
	for _, s := range samples {
		file = le.AppendUint16(file, uint16(s))
	}
	_, err = w.Write(file)
	return err
}

// Tone returns a sine wave at half of full scale.
func Tone(hertz float64, d time.Duration) []int16 {
	samples := make([]int16, max(d, 0)/(time.Second/Rate))
	for i := range samples {
		samples[i] = int16(math.Sin(2*math.Pi*hertz*float64(i)/Rate) * math.MaxInt16 / 2)
	}
	return samples
}
