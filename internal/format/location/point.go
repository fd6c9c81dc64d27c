package location

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"strconv"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// A Point is a place in WGS 84 degrees, north and east being positive. Only Degrees shows it.
type Point struct{ Latitude, Longitude float64 }

// Degrees returns the point as people write it, such as "51.50070, -0.12460".
func (p Point) Degrees() string { return fmt.Sprintf("%.5f, %.5f", p.Latitude, p.Longitude) }

// Format hides the point.
func (p Point) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// LogValue hides the point.
func (p Point) LogValue() slog.Value { return slog.StringValue(hidden) }

// A coordinate is 24 bits (TS 23.032 6.1): a sign and a magnitude for the latitude, two's complement
// for the longitude. A step is at most 1.2 m and 2.4 m.
const (
	half = 1 << 23
	full = 1 << 24
)

func (p Point) encode() (latitude, longitude uint32, err error) {
	if onEarth := math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180; !onEarth {
		return 0, 0, errors.New("a latitude must be within 90 degrees of zero, and a longitude within 180")
	}
	latitude = min(uint32(math.Abs(p.Latitude)*half/90), half-1)
	if p.Latitude < 0 {
		latitude |= half
	}
	return latitude, uint32(int32(math.Floor(p.Longitude*full/360))) % full, nil
}

func decode(latitude, longitude uint32) Point {
	north, east := int(latitude%half), int(longitude)
	if latitude >= half {
		north = -north
	}
	if longitude >= half {
		east -= full
	}
	return Point{float64(north) * 90 / half, float64(east) * 360 / full}
}

// readPoint reads an element such as <CurrentCoordinate>, which holds no point if it lacks a value.
func readPoint(e *xmldoc.Element) (p Point, ok bool, err error) {
	var values [2]uint32
	ok = true
	for i, name := range []string{"latitude", "longitude"} {
		text := e.Child(name).Child("threebytes").Value()
		n, err := strconv.ParseInt(text, 10, 32)
		if text == "" {
			ok = false
		} else if err != nil || n < 0 || n >= full {
			return p, false, fmt.Errorf("<%s> is not a number from 0 to %d", name, full-1)
		}
		values[i] = uint32(n)
	}
	if !ok {
		return p, false, nil
	}
	return decode(values[0], values[1]), true, nil
}

func (p Point) element(name string) (*xmldoc.Element, error) {
	latitude, longitude, err := p.encode()
	if err != nil {
		return nil, err
	}
	coordinate := func(name string, value uint32) *xmldoc.Element {
		e := node(name, leaf("threebytes", strconv.Itoa(int(value))))
		addAttr(e, "type", "Normal")
		return e
	}
	return node(name, coordinate("longitude", longitude), coordinate("latitude", latitude)), nil
}
