package transport

import "errors"

// Disconnect ends every connection that has come in, and goes on listening.
func (s *Stack) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.conns {
		if c.flow.Conn != 0 {
			c.close(errors.New("the server has forgotten the connection's clients"))
		}
	}
}
