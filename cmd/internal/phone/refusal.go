package phone

import (
	"fmt"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// refusal returns the error that a final response stands for, if any.
func refusal(r client.Response) error {
	if r.OK() {
		return nil
	}
	status := fmt.Sprintf("%d %s", r.Status, transport.Reason(r.Status))
	if _, text, ok := strings.Cut(r.Header("Warning"), `"`); ok {
		status += ": " + printable(strings.TrimSuffix(text, `"`))
	}
	// The transport makes up these two when there is no answer, and when it cannot send.
	if r.Status == sip.StatusRequestTimeout || r.Status == sip.StatusServiceUnavailable {
		return fmt.Errorf("%s failed: %s; check the server's address and, for TLS, its certificate", r.Purpose, status)
	}
	return fmt.Errorf("%s %w: %s", r.Purpose, ErrRefused, status)
}
