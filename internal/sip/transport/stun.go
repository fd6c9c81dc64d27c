package transport

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/pion/stun/v3"
)

const stunHeaderSize = 20

// isSTUN tells STUN from SIP by its first two bits and its cookie (RFC 8489 5).
func isSTUN(raw []byte) bool { return stun.IsMessage(raw) && raw[0]>>6 == 0 }

// receiveSTUN answers the keep-alive of a UDP flow (RFC 5626 4.4.2, 8).
func (s *Stack) receiveSTUN(from Flow, raw []byte) {
	answer, err := answerSTUN(raw, from.Remote)
	switch {
	case err != nil:
		s.count.malformed.Add(1)
		s.log.Debug("malformed STUN message", "from", from.Remote, "cause", err)
	case answer != nil:
		s.send(packet{to: from, raw: answer, keepAlive: true}, false)
	}
}

// answerSTUN returns the response to a Binding request, and nil for an indication. A response is at most
// 24 bytes longer than its request, so it is of no use for flooding a forged source.
func answerSTUN(raw []byte, source netip.AddrPort) ([]byte, error) {
	req := &stun.Message{Raw: raw}
	if err := req.Decode(); err != nil {
		return nil, err
	}
	if len(raw) != stunHeaderSize+int(req.Length) {
		return nil, errors.New("the datagram is longer than its message")
	}
	hasFingerprint := req.Contains(stun.AttrFingerprint)
	if hasFingerprint {
		if err := stun.Fingerprint.Check(req); err != nil {
			return nil, err
		}
	}
	if req.Type == stun.NewType(stun.MethodBinding, stun.ClassIndication) {
		return nil, nil
	}
	if req.Type != stun.BindingRequest {
		return nil, errors.New("not a Binding request")
	}

	parts := []stun.Setter{stun.NewTransactionIDSetter(req.TransactionID)}
	if i := slices.IndexFunc(req.Attributes, notUnderstood); i >= 0 { // RFC 8489 6.3.1
		parts = append(parts, stun.BindingError,
			stun.ErrorCodeAttribute{Code: stun.CodeUnknownAttribute}, stun.UnknownAttributes{req.Attributes[i].Type})
	} else {
		parts = append(parts, stun.BindingSuccess, stun.XORMappedAddress{IP: source.Addr().AsSlice(), Port: int(source.Port())})
	}
	if hasFingerprint {
		parts = append(parts, stun.Fingerprint)
	}
	res, err := stun.Build(parts...)
	if err != nil {
		return nil, err
	}
	return res.Raw, nil
}

// notUnderstood reports an attribute that may not be ignored, such as CHANGE-REQUEST. Credentials may be.
func notUnderstood(a stun.RawAttribute) bool {
	switch a.Type {
	case stun.AttrUsername, stun.AttrRealm, stun.AttrNonce, stun.AttrMessageIntegrity, stun.AttrMessageIntegritySHA256:
		return false
	}
	return a.Type.Required()
}
