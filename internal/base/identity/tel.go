package identity

import "strings"

// separators are the visual separators of a telephone number (RFC 3966 5.1.1).
const separators = "-.()"

var withoutSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")

// number returns the one form of a telephone number. What is no number keeps its dots and dashes.
func number(text string) string {
	text = fold(text, "")
	digits := strings.ReplaceAll(strings.TrimPrefix(text, "+"), "%23", "#")
	if strings.Trim(digits, separators) == "" || strings.Trim(digits, "0123456789abcdef*#"+separators) != "" {
		return text
	}
	return withoutSeparators.Replace(text)
}

// telParams keeps the parameters that say who is meant, in the order of RFC 3966 3.
func telParams(params string) string {
	var isub, ext, context string
	for param := range strings.SplitSeq(params, ";") {
		name, value, _ := strings.Cut(param, "=")
		switch name = fold(name, ""); {
		case value == "":
		case name == "isub" && isub == "":
			isub = ";isub=" + fold(value, "")
		case name == "ext" && ext == "":
			ext = ";ext=" + number(value)
		case name == "phone-context" && context == "" && strings.HasPrefix(value, "+"):
			context = ";phone-context=" + number(value)
		case name == "phone-context" && context == "":
			context = ";phone-context=" + fold(value, "")
		}
	}
	return isub + ext + context
}
