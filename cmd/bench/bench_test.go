//go:build linux

package main

import (
	"encoding/xml"
	"errors"
	"log"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	if as := role(os.Getenv(roleVariable)); as == "" {
		m.Run()
	} else if err := child(as, os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVerdictsAndChart(t *testing.T) {
	var r run
	for _, value := range []float64{2, 2.01, math.NaN(), math.Inf(1), -1} {
		r.judge("a < b", value, ratio, 2)
	}
	if text := table(r.figures); r.figures[0].Verdict != pass || strings.Count(text, "miss") != 4 {
		t.Error(text)
	}
	file := filepath.Join(t.TempDir(), "chart.svg")
	succeed(t, writeChart(file, "x & y", r.figures))
	text, err := os.ReadFile(file)
	succeed(t, err)
	var chart struct {
		Rects []struct{} `xml:"rect"`
	}
	if succeed(t, xml.Unmarshal(text, &chart)); len(chart.Rects) != 1+len(r.figures) {
		t.Errorf("%s", text)
	}
}

func TestFailedSetUpEndsOnlyItsMeasure(t *testing.T) {
	r := &run{ctx: t.Context(), dir: filepath.Join(t.TempDir(), "missing")}
	if err := (measure{run: access}).attempt(r); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("with no folder for the configuration: %v", err)
	}
}

func TestPhonesCallAndSeeRefusals(t *testing.T) {
	r := &run{ctx: t.Context(), dir: t.TempDir()}
	defer r.cleanUp()
	c := r.deploy(deployment{crowd: roster{groups: 4, crews: 2, members: 3}})
	cpu, err := spent(c.server.cpu, func() error { return c.offer(40, 100*time.Millisecond).err() })
	if succeed(t, err); cpu <= 0 || c.invitedLegs() != 0 {
		t.Errorf("%v of CPU, and %d legs left", cpu, c.invitedLegs())
	}
	if _, err := c.cycle(c.groups); err == nil || !strings.Contains(err.Error(), "INVITE: 4") {
		t.Errorf("a call to an unknown group gave %v", err)
	}
}
