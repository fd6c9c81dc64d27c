package header

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// MaxSeconds is the longest time that a field can state (RFC 3261 20.19).
const MaxSeconds = math.MaxUint32 * time.Second //nolint:revive,staticcheck // named after delta-seconds, not after its unit

// ParseSeconds reads delta-seconds. A larger number than MaxSeconds counts as that.
func ParseSeconds(value string) (time.Duration, error) {
	if value == "" || strings.Trim(value, "0123456789") != "" {
		return 0, errors.New("not a number of seconds")
	}
	n, _ := strconv.ParseUint(value, 10, 32) // out of range gives the largest value
	return time.Duration(n) * time.Second, nil
}

// FormatSeconds writes delta-seconds, rounded up.
func FormatSeconds(d time.Duration) string {
	return strconv.FormatInt(int64((min(max(d, 0), MaxSeconds)+time.Second-1)/time.Second), 10)
}

// Seconds reads a field such as Expires or Min-SE, or returns absent if the message has none.
func Seconds(m Message, name string, absent time.Duration) (time.Duration, error) {
	if !Has(m, name) {
		return absent, nil
	}
	value, _ := Cut(Get(m, name))
	d, err := ParseSeconds(value)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return d, nil
}

// Event returns the event package in lower case, and its id parameter (RFC 6665 8.2.1).
func Event(m Message) (name, id string) {
	name, params := Cut(Get(m, "Event"))
	return strings.ToLower(name), params.Get("id")
}

// ResourcePriority returns the distinct namespace.priority values, in lower case (RFC 4412 3.1).
func ResourcePriority(m Message) []string {
	const limit = 32
	var values []string
	for _, v := range List(m, "Resource-Priority") {
		if v = strings.ToLower(v); len(values) < limit && !slices.Contains(values, v) {
			values = append(values, v)
		}
	}
	return values
}

// A Warning is one value of the Warning field (RFC 3261 20.43).
type Warning struct {
	Code  int
	Agent string
	Text  string
}

// Header returns the warning as a field to send.
func (w Warning) Header() sip.Header {
	return New("Warning", strconv.Itoa(w.Code)+" "+w.Agent+" "+Quote(w.Text))
}

// Warnings returns the message's warnings, but for those that cannot be read.
func Warnings(m Message) []Warning {
	var all []Warning
	for _, value := range List(m, "Warning") {
		digits, rest, _ := strings.Cut(value, " ")
		agent, text, _ := strings.Cut(strings.TrimSpace(rest), " ")
		if code, err := strconv.ParseUint(digits, 10, 16); err == nil && len(digits) == 3 && text != "" {
			all = append(all, Warning{int(code), agent, Unquote(strings.TrimSpace(text))})
		}
	}
	return all
}
