package testbed

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// It uses no proxy, and keeps no connection, which would count among the server's goroutines.
var client = &http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}

func (s *Server) request(method, path, body string) (status int, text string, err error) {
	req, err := http.NewRequest(method, "http://"+s.Admin.String()+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	if method != http.MethodGet {
		req.Header.Set("Content-Type", "application/json")
	}
	res, err := client.Do(req)
	if err != nil {
		return 0, "", err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(res.Body)
	return res.StatusCode, string(data), err
}

// Do sends a request to the administrative API, and returns the body of its 2xx.
func (s *Server) Do(method, path, body string) string {
	s.t.Helper()
	status, text, err := s.request(method, path, body)
	if err != nil || status/100 != 2 {
		s.t.Fatalf("%s %s: %d %s %v", method, path, status, text, err)
	}
	return text
}

// Get reads JSON from the administrative API.
func (s *Server) Get(path string, into any) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.Do(http.MethodGet, path, "")), into); err != nil {
		s.t.Fatalf("GET %s: %v", path, err)
	}
}

// A Call is an entry of /v1/calls, in part.
type Call struct{ ID, Type, Group, Initiator, Priority string }

// Calls returns the calls in progress.
func (s *Server) Calls() []Call {
	s.t.Helper()
	var list struct{ Calls []Call }
	s.Get("/v1/calls", &list)
	return list.Calls
}

// Metrics holds the value of each series, by its name and labels as /metrics writes them.
type Metrics map[string]float64

// Metrics reads /metrics.
func (s *Server) Metrics() Metrics {
	s.t.Helper()
	m := Metrics{}
	for line := range strings.Lines(s.Do(http.MethodGet, "/metrics", "")) {
		if i := strings.LastIndexByte(line, ' '); i > 0 && line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
			if err != nil {
				s.t.Fatalf("/metrics: %v", err)
			}
			m[line[:i]] = value
		}
	}
	return m
}

// Sum adds up a metric's series that have all the labels, each written as `name="value"`.
// It reports whether there is any.
func (m Metrics) Sum(name string, labels ...string) (sum float64, found bool) {
	for series, value := range m {
		metric, has, _ := strings.Cut(series, "{")
		if metric == name && !slices.ContainsFunc(labels, func(l string) bool { return !strings.Contains(has, l) }) {
			sum, found = sum+value, true
		}
	}
	return sum, found
}
