package cluster

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"sync"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// Version 1 of the keys in etcd. A later release may add keys and JSON fields, which this one ignores.
const (
	root = "mcptt/1/"
	// records holds each session whole, in gzip. Only a node that takes a session reads its record.
	records = root + "record/"
	// watched holds what every node follows: the keys below, and the engine's users and regroups.
	watched = root + "shared/"

	memberPrefix  = "member/"  // by name, on the node's lease
	ownerPrefix   = "owner/"   // by session, on its owner's lease; the value is the owner's name
	summaryPrefix = "summary/" // by session, for as long as it has a record
)

// maxRecord bounds a session's record, once it is unpacked.
const maxRecord = 256 << 20

func memberKey(name string) string     { return watched + memberPrefix + name }
func ownerKey(session string) string   { return watched + ownerPrefix + session }
func summaryKey(session string) string { return watched + summaryPrefix + session }
func recordKey(session string) string  { return records + session }

type memberState string

const (
	joining memberState = "joining"
	serving memberState = "serving"
	leaving memberState = "leaving"
)

// A member is what a node says of itself.
type member struct {
	State       memberState          `json:"State"`
	Tunnel      netip.AddrPort       `json:"Tunnel"`
	Fingerprint string               `json:"Fingerprint"`
	SIP         []transport.Listener `json:"SIP"`
}

// local is the address for a Contact on one of the member's flows.
func (m member) local(f transport.Flow) netip.AddrPort {
	addr, port := f.Local.Addr(), f.Local.Port()
	for _, l := range m.SIP {
		if l.Protocol != f.Protocol || f.Local.IsValid() && !l.Takes(f.Local) {
			continue
		}
		if !f.Local.IsValid() {
			if f.Remote.IsValid() && l.Addr.Addr().Is4() != f.Remote.Addr().Unmap().Is4() {
				continue
			}
			addr, port = l.Addr.Addr(), l.Addr.Port()
		}
		if l.Advertise.IsValid() {
			addr = l.Advertise.Addr()
		}
		if l.Advertise.Port() != 0 {
			port = l.Advertise.Port()
		}
		break
	}
	if !addr.IsValid() || addr.IsUnspecified() {
		addr = m.Tunnel.Addr()
	}
	return netip.AddrPortFrom(addr, port)
}

// preferred returns the serving member that should own a session, or "". By rendezvous hashing, a
// member that comes or goes changes the answer only for its own share.
func preferred(members map[string]member, session string) string {
	var best string
	var highest [sha256.Size]byte
	for name, m := range members {
		if score := sha256.Sum256([]byte(name + " " + session)); m.State == serving && bytes.Compare(score[:], highest[:]) > 0 {
			best, highest = name, score
		}
	}
	return best
}

// encode is for our own plain data.
func encode[T any](v T) []byte {
	data, _ := json.Marshal(v)
	return data
}

var packers = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return w
}}

func pack(record []byte) string {
	var packed bytes.Buffer
	w := packers.Get().(*gzip.Writer)
	defer packers.Put(w)
	w.Reset(&packed)
	_, _ = w.Write(record) // a buffer cannot fail
	_ = w.Close()
	return packed.String()
}

func unpack(packed []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	record, err := io.ReadAll(io.LimitReader(r, maxRecord+1))
	if len(record) > maxRecord {
		return nil, errors.New("the record is larger than 256 MiB")
	}
	return record, err
}
