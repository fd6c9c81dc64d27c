package xmldoc

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// ParseBool reads an xs:boolean, in any case.
func ParseBool(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is not true or false", text)
}

var (
	duration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?|\.\d+)S)?)?$`)

	durationFields = []struct {
		unit  string
		times time.Duration
	}{{"h", 365 * 24}, {"h", 30 * 24}, {"h", 24}, {"h", 1}, {"m", 1}, {"s", 1}}
)

// ParseDuration reads an xs:duration that is not negative, such as PT1M30S. A month counts as 30
// days, and a year as 365.
func ParseDuration(text string) (time.Duration, error) {
	const longest = 100 * 365 * 24 * time.Hour
	s := strings.TrimSpace(text)
	m := duration.FindStringSubmatch(s)
	if m == nil || s == "P" || strings.HasSuffix(s, "T") {
		return 0, fmt.Errorf("%.40q is not a duration such as PT30S", text)
	}
	var total time.Duration
	for i, field := range durationFields {
		d, err := time.ParseDuration("0" + m[i+1] + field.unit)
		if err != nil || d > (longest-total)/field.times {
			return 0, fmt.Errorf("%.40q is longer than 100 years", text)
		}
		total += d * field.times
	}
	return total, nil
}
