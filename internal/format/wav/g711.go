package wav

import (
	"math/bits"
	"slices"
	"strings"
)

// FrameSize is the samples in 20 ms, and so the bytes in a frame of G.711.
const FrameSize = Rate / 50

// A Law is one of the two codings of ITU-T G.711, by its name in SDP.
type Law string

// The laws.
const (
	ALaw  Law = "PCMA"
	MuLaw Law = "PCMU"
)

// LawOf returns the law of a codec name, if it is G.711.
func LawOf(codec string) (Law, bool) {
	law := Law(strings.ToUpper(codec))
	return law, law == ALaw || law == MuLaw
}

// Frames encodes the samples as RTP payloads of 20 ms. Silence fills the last.
func (l Law) Frames(samples []int16) [][]byte {
	padded := slices.Concat(samples, make([]int16, (FrameSize-len(samples)%FrameSize)%FrameSize))
	return slices.Collect(slices.Chunk(l.Encode(padded), FrameSize))
}

// Encode returns a byte for each sample.
func (l Law) Encode(samples []int16) []byte {
	encode := encodeMu
	if l == ALaw {
		encode = encodeA
	}
	codes := make([]byte, len(samples))
	for i, s := range samples {
		codes[i] = encode(s)
	}
	return codes
}

// Decode returns a sample for each byte.
func (l Law) Decode(codes []byte) []int16 {
	samples := make([]int16, len(codes))
	for i, c := range codes {
		samples[i] = l.decode(c)
	}
	return samples
}

// A code is a sign bit, three bits of segment and four of step, with some bits inverted.
const (
	signBit  = 0x80
	evenBits = 0x55
	muBias   = 0x84
)

func encodeA(s int16) byte {
	sign := byte(signBit)
	if s < 0 {
		sign, s = 0, ^s
	}
	segment := bits.Len16(uint16(s) >> 8)
	return (sign | byte(segment)<<4 | byte(s>>(max(segment, 1)+3))&0x0f) ^ evenBits
}

func encodeMu(s int16) byte {
	var sign byte
	if s < 0 {
		sign, s = signBit, ^s
	}
	biased := min(int(s)+muBias, 0x7fff)
	segment := bits.Len(uint(biased) >> 8)
	return ^(sign | byte(segment)<<4 | byte(biased>>(segment+3))&0x0f)
}

func (l Law) decode(code byte) int16 {
	var magnitude int16
	if l == ALaw {
		c := code ^ evenBits
		magnitude = int16(c&0x0f)<<4 + 8
		if segment := c >> 4 & 7; segment > 0 {
			magnitude = (magnitude + 0x100) << (segment - 1)
		}
	} else {
		c := ^code
		magnitude = (int16(c&0x0f)<<3+muBias)<<(c>>4&7) - muBias
	}
	if code&signBit == 0 {
		return -magnitude
	}
	return magnitude
}
