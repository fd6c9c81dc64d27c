package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestNoLevelSilencesAudit(t *testing.T) {
	for level, want := range map[string]string{
		"debug": "d i w e audit", "info": "i w e audit", "warn": "w e audit", "error": "e audit",
	} {
		var out strings.Builder
		log := newLogger(&out, level, "text").With("node", "a")
		log.Debug("d")
		log.Info("i")
		log.Warn("w")
		log.Error("e")
		log.Info("audit")
		if got := strings.Fields(regexp.MustCompile(`.*msg=| node=a`).ReplaceAllString(out.String(), "")); strings.Join(got, " ") != want {
			t.Errorf("%s logs %q, want %q", level, got, want)
		}
	}
}
