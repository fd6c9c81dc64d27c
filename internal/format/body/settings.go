package body

import (
	"cmp"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	settingsSpace    = "urn:oma:params:xml:ns:poc:poc-settings"
	mcsSettingsSpace = "urn:3gpp:mcsSettings:1.0"
)

// Settings is a poc-settings body (RFC 4354, TS 24.379 7.4.1): an entity for each client.
type Settings []ClientSettings

// ClientSettings are the service settings of one client. A zero field is an absent element.
type ClientSettings struct {
	ClientID        string
	AnswerMode      AnswerMode `json:",omitzero"`
	BarIncoming     Indication `json:",omitzero"` // <incoming-session-barring>
	SelectedProfile *uint8     `json:",omitzero"` // <user-profile-index>
	Multiplex       Indication `json:",omitzero"` // <multiplex-support>
}

// An AnswerMode is how a client takes an invitation.
type AnswerMode string

// The answer modes.
const (
	Automatic AnswerMode = "automatic"
	Manual    AnswerMode = "manual"
)

// For returns the settings of a client: the entity with its ID, or else the only entity, since
// clients do not all name themselves alike in the settings and in the info body.
func (s Settings) For(clientID string) (ClientSettings, bool) {
	for _, c := range s {
		if c.ClientID == clientID || len(s) == 1 {
			return c, true
		}
	}
	return ClientSettings{}, false
}

// ParseSettings reads a poc-settings body of at most [MaxEntries] entities.
func ParseSettings(data []byte) (Settings, error) {
	return parse("poc-settings", data, readSettings, "poc-settings")
}

func readSettings(r *reader, root *xmldoc.Element) Settings {
	var s Settings
	for _, e := range root.All("entity", settingsSpace) {
		c := ClientSettings{
			ClientID:    r.text(e, e.Attr("id")),
			BarIncoming: r.indication(e, e.Child("isb-settings").Child("incoming-session-barring").Attr("active")),
			Multiplex:   r.indication(e, r.one(e.All("multiplex-support", mcsSettingsSpace))),
		}
		for _, am := range e.All("am-settings") {
			c.AnswerMode = agree(r, am, c.AnswerMode, oneOf(r, am, r.one(am.All("answer-mode")), Automatic, Manual))
		}
		selected := e.Child("selected-user-profile-index", mcsSettingsSpace)
		if index := cmp.Or(r.one(selected.All("user-profile-index", e.Space)), selected.Value()); index != "" {
			c.SelectedProfile = new(uint8(r.number(selected, index, 8)))
		}
		s = append(s, c)
	}
	if len(s) > MaxEntries {
		r.check(root, ErrTooManyEntries)
	}
	return s
}

// Part writes the body.
func (s Settings) Part() Part {
	w := xmldoc.NewWriter("poc-settings", settingsSpace).Attr("xmlns:mcs10Set", mcsSettingsSpace)
	for _, c := range s {
		w.Start("entity").RequiredAttr("id", c.ClientID)
		if c.BarIncoming != Absent {
			w.Start("isb-settings").Start("incoming-session-barring").Attr("active", c.BarIncoming.String()).End().End()
		}
		if c.AnswerMode != "" {
			w.Start("am-settings").Leaf("answer-mode", string(c.AnswerMode)).End()
		}
		if c.SelectedProfile != nil {
			w.Start("mcs10Set:selected-user-profile-index").Leaf("mcs10Set:user-profile-index", decimal(*c.SelectedProfile)).End()
		}
		w.Leaf("mcs10Set:multiplex-support", c.Multiplex.String()).End()
	}
	return Part{Type: PoCSettings, Data: w.Bytes()}
}
