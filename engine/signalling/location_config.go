package signalling

import (
	"encoding/json"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

var storedAs = map[body.Service]participating.Service{body.MCPTT: participating.MCPTT, body.MCData: participating.MCData}

// configure is 17.2.2A and 17.2.2B of TS 24.282. The 200 waits until every configuration is stored.
func (e *locationRequest) configure(asked location.Configuration) *calls.Refusal {
	if refusal := e.admit(mayNotConfigure); refusal != nil {
		return refusal
	}
	asked = asked.WithTriggerIDs(func() string { return "t" + e.runtime.IDs.Token() }) // once, for all the targets

	saved := afterAll(len(e.here)+1, e.onceStored(func() {
		e.reply(nil)
		e.distribute(asked.Part(e.service))
	}))
	for _, target := range e.here {
		e.users.Configure(target, storedAs[e.service], func(stored json.RawMessage) (json.RawMessage, error) {
			var before location.Configuration
			if stored != nil {
				if err := json.Unmarshal(stored, &before); err != nil {
					return nil, err
				}
			}
			merged, err := before.Merge(asked)
			if err != nil {
				return nil, err
			}
			return json.Marshal(merged)
		}, saved)
	}
	saved(nil)
	return nil
}

// distribute is 17.2.2 for each client here.
func (e *locationRequest) distribute(part body.Part) {
	e.forward(part)
	for _, target := range e.here {
		for _, p := range e.clientsOf(target) {
			e.tell(p, e.service, target, part)
		}
	}
}

// configureAgain gives a client that has just been authorised its user's stored configurations.
func (s *Server) configureAgain(b participating.Binding) {
	for _, service := range []body.Service{body.MCPTT, body.MCData} {
		id := serviceID(b, service)
		var stored location.Configuration
		if data := s.users.Configuration(id, storedAs[service]); data != nil && json.Unmarshal(data, &stored) == nil {
			s.tell(b.Party, service, id, stored.Part(service))
		}
	}
}
