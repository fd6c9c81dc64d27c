package floor

import (
	"bytes"
	"encoding/binary"
)

// A fieldID is a field's number in TS 24.380 8.2.3.
type fieldID uint8

const (
	fieldPriority fieldID = iota
	fieldDuration
	fieldReject
	fieldQueueInfo
	fieldGrantedParty
	fieldMayRequest
	fieldUser
	fieldQueueSize
	fieldSequence
	fieldQueuedUser
	fieldSource
	fieldTrack
	fieldMessageType
	fieldIndicator
	fieldSSRC
	fieldGrantedUsers
	fieldSSRCs
	fieldAlias
	fieldAliases
	fieldLocation
	fieldLocations
	fieldPurpose
	fieldQueuedUsers
	fieldResult
	fieldMediaFlow
)

// current translates the numbers of the first Release 13 text, which left out 107.
func (id fieldID) current() fieldID {
	switch {
	case id >= 102 && id <= 106:
		return id - 102
	case id >= 108 && id <= 116:
		return id - 103
	}
	return id
}

// shortest is the least length of each field's value.
var shortest = [256]uint8{
	fieldPriority: 1, fieldDuration: 2, fieldReject: 2, fieldQueueInfo: 2, fieldMayRequest: 2,
	fieldQueueSize: 2, fieldSequence: 2, fieldSource: 2, fieldTrack: 2, fieldMessageType: 1,
	fieldIndicator: 2, fieldSSRC: 4, fieldGrantedUsers: 1, fieldSSRCs: 3, fieldAliases: 1,
	fieldPurpose: 2, fieldQueuedUsers: 1, fieldResult: 2, fieldMediaFlow: 1,
}

const resumeBit = 0x80

var network = binary.BigEndian

// readField stores one field, and reports whether its value was well formed.
func (m *Message) readField(id fieldID, v []byte) bool {
	id = id.current()
	if len(v) < int(shortest[id]) {
		return false
	}
	ok := true
	switch id {
	case fieldPriority:
		m.Priority = new(v[0])
	case fieldDuration:
		m.Duration = new(network.Uint16(v))
	case fieldReject:
		m.Reject = &Reject{Cause(network.Uint16(v)), string(v[2:])}
	case fieldQueueInfo:
		m.Queue = &QueueInfo{v[0], v[1]}
	case fieldGrantedParty:
		m.GrantedParty = string(v)
	case fieldMayRequest:
		m.MayRequest = new(network.Uint16(v) != 0)
	case fieldUser:
		m.User = string(v)
	case fieldQueueSize:
		m.QueueSize = new(network.Uint16(v))
	case fieldSequence:
		m.Sequence = new(network.Uint16(v))
	case fieldQueuedUser:
		m.QueuedUser = string(v)
	case fieldSource:
		m.Source = new(Source(network.Uint16(v)))
	case fieldTrack:
		m.Track, ok = readTrack(v)
	case fieldMessageType:
		m.Acked = new(MessageType(v[0] &^ ackBit))
	case fieldIndicator:
		m.Indicator = Indicator(network.Uint16(v))
	case fieldSSRC:
		m.TalkerSSRC = new(network.Uint32(v))
	case fieldGrantedUsers:
		m.GrantedUsers, ok = readList(v)
	case fieldSSRCs:
		m.TalkerSSRCs = readWords(v[3:])
		ok = len(m.TalkerSSRCs) == int(v[0])
	case fieldAlias:
		m.Alias = string(v)
	case fieldAliases:
		m.Aliases, ok = readList(v)
	case fieldLocation:
		m.Location = append([]byte(nil), v...)
	case fieldLocations:
		m.Locations = append([]byte(nil), v...)
	case fieldPurpose:
		m.Purpose = new(CancelPurpose(network.Uint16(v)))
	case fieldQueuedUsers:
		m.QueuedUsers, ok = readList(v)
	case fieldResult:
		m.Result = new(CancelResult(network.Uint16(v)))
	case fieldMediaFlow:
		m.MediaFlow = new(v[0]&resumeBit != 0)
	}
	return ok
}

func readTrack(v []byte) (*TrackInfo, bool) {
	length, rest := int(v[1]), v[2:]
	if padded(length) > len(rest) || len(rest)%4 != 0 {
		return nil, false
	}
	return &TrackInfo{
		Queueing:        v[0] != 0,
		ParticipantType: string(bytes.TrimRight(rest[:length], "\x00")), // some count the padding in
		References:      readWords(rest[padded(length):]),
	}, true
}

func readWords(v []byte) (words []uint32) {
	for ; len(v) >= 4; v = v[4:] {
		words = append(words, network.Uint32(v))
	}
	return words
}

// readList reads a count, and then that many strings, each after its length.
func readList(v []byte) (list []string, ok bool) {
	count, rest := v[0], v[1:]
	for range count {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return nil, false
		}
		end := 1 + int(rest[0])
		list, rest = append(list, string(rest[1:end])), rest[end:]
	}
	return list, true
}

func (m *Message) writeFields(w *fieldWriter) {
	if m.Priority != nil {
		w.put(fieldPriority, *m.Priority, 0)
	}
	putNumber(w, fieldDuration, m.Duration)
	if r := m.Reject; r != nil {
		w.put(fieldReject, append(network.AppendUint16(nil, uint16(r.Cause)), r.Phrase...)...)
	}
	if m.Queue != nil {
		w.put(fieldQueueInfo, m.Queue.Position, m.Queue.Priority)
	}
	w.put(fieldGrantedParty, []byte(m.GrantedParty)...)
	if m.MayRequest != nil {
		w.put(fieldMayRequest, 0, bit(*m.MayRequest))
	}
	w.put(fieldUser, []byte(m.User)...)
	putNumber(w, fieldQueueSize, m.QueueSize)
	putNumber(w, fieldSequence, m.Sequence)
	w.put(fieldQueuedUser, []byte(m.QueuedUser)...)
	putNumber(w, fieldSource, m.Source)
	if t := m.Track; t != nil {
		head := append([]byte{bit(t.Queueing), byte(len(t.ParticipantType))}, pad([]byte(t.ParticipantType))...)
		w.put(fieldTrack, appendWords(head, t.References)...)
	}
	if m.Acked != nil {
		w.put(fieldMessageType, byte(*m.Acked), 0)
	}
	if m.Indicator != 0 {
		putNumber(w, fieldIndicator, &m.Indicator)
	}
	if m.TalkerSSRC != nil {
		w.put(fieldSSRC, append(network.AppendUint32(make([]byte, 0, 6), *m.TalkerSSRC), 0, 0)...)
	}
	w.put(fieldGrantedUsers, listValue(m.GrantedUsers)...)
	if n := len(m.TalkerSSRCs); n > 0 {
		w.put(fieldSSRCs, appendWords([]byte{byte(n), 0, 0}, m.TalkerSSRCs)...)
	}
	w.put(fieldAlias, []byte(m.Alias)...)
	w.put(fieldAliases, listValue(m.Aliases)...)
	w.put(fieldLocation, m.Location...)
	w.put(fieldLocations, m.Locations...)
	putNumber(w, fieldPurpose, m.Purpose)
	w.put(fieldQueuedUsers, listValue(m.QueuedUsers)...)
	putNumber(w, fieldResult, m.Result)
	if m.MediaFlow != nil {
		w.put(fieldMediaFlow, resumeBit*bit(*m.MediaFlow), 0)
	}
}

func putNumber[T ~uint16](w *fieldWriter, id fieldID, n *T) {
	if n != nil {
		w.put(id, byte(*n>>8), byte(*n))
	}
}

func appendWords(v []byte, words []uint32) []byte {
	for _, word := range words {
		v = network.AppendUint32(v, word)
	}
	return v
}

func listValue(list []string) []byte {
	if len(list) == 0 {
		return nil
	}
	v := []byte{byte(len(list))}
	for _, s := range list {
		v = append(append(v, byte(len(s))), s...)
	}
	return v
}

func bit(b bool) byte {
	if b {
		return 1
	}
	return 0
}
