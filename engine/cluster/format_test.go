package cluster

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/internal/formattest"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

func TestFormatOfValuesAndFrames(t *testing.T) {
	formattest.Check(t,
		formattest.As[member](formattest.Records(t, "*", "mcptt/1/shared/member/")),
		formattest.As[stored.Summary](formattest.Records(t, "*", "mcptt/1/shared/summary/")),
		formattest.As[frame](formattest.Records(t, "*", "frame/")),
	)
}

func TestFormatOfEtcd(t *testing.T) {
	var keys []string
	for _, r := range formattest.Records(t, "etcd", "") {
		keys = append(keys, r.Key)
	}
	const alice, fire, patch = "sip:alice@example.org", "sip:fire@example.org", "sip:patch@example.org"
	session := stored.GroupKey(fire)
	for _, key := range []string{
		memberKey("a"), ownerKey(session), summaryKey(session), recordKey(session),
		watched + stored.UserPrefix + alice, watched + stored.RegroupPrefix + patch, watched + stored.RemovedKey,
	} {
		if !slices.Contains(keys, key) {
			t.Errorf("release 1 has no key %q", key)
		}
	}
	for _, r := range formattest.Records(t, "etcd", recordKey("")) {
		if record, err := unpack(r.Bytes); err != nil || !json.Valid(record) {
			t.Errorf("%s does not unpack to JSON: %v", r.Key, err)
		}
	}
}

func TestFormatOfTheTunnel(t *testing.T) {
	if protocol != "mcptt-cluster/1" || digestOf([]byte("record")) != "70ce871f8a3d3fb449bc3c3ace6547ce" {
		t.Error("the protocol's name or the digest of a record is not release 1's")
	}
	for _, r := range formattest.Records(t, "frames", "frame/") {
		wire := append(binary.BigEndian.AppendUint32(nil, uint32(len(r.Value))), r.Value...)
		f, err := readFrame(bytes.NewReader(wire))
		if err != nil {
			t.Fatalf("%s: %v", r.Key, err)
		}
		again := f.marshal()
		if int(binary.BigEndian.Uint32(again)) != len(again)-4 || !maps.Equal(formattest.Leaves(t, again[4:]), formattest.Leaves(t, r.Value)) {
			t.Errorf("%s is sent as %q", r.Key, again)
		}
		switch {
		case strings.HasPrefix(string(f.Head), "SIP/"):
			_, err = messageIn[*sip.Response](f)
		case f.Head != nil:
			_, err = messageIn[*sip.Request](f)
		}
		if err != nil {
			t.Errorf("%s: %v", r.Key, err)
		}
	}
}
