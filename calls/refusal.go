package calls

import (
	"strconv"

	"github.com/isfocus/mcptt/calls/warning"
)

// Status is a SIP status code.
type Status int

// The status codes that call control gives.
const (
	BadRequest             Status = 400
	Forbidden              Status = 403
	NotFound               Status = 404
	TemporarilyUnavailable Status = 480
	BusyHere               Status = 486
	RequestTerminated      Status = 487
	NotAcceptableHere      Status = 488
	RequestPending         Status = 491
	ServerInternalError    Status = 500 // lack of resources; it goes out with Retry-After
)

// A Refusal is a final response other than 2xx.
type Refusal struct {
	Status  Status
	Warning warning.Code // zero for none
	// Detail is the detailed reason of warning 100, or the cause of a refusal that has no code.
	Detail      string
	Indications Indications // the state that holds, when a change to it is refused
	Content     *Content    // from the response that this one passes on
}

// Error gives the status and the warning text. It leaves out the cause of a 400, which may quote a
// token or a coordinate, and so is for the sender alone.
func (r *Refusal) Error() string {
	text := strconv.Itoa(int(r.Status))
	if r.Warning != 0 {
		text += ", warning " + r.Warning.String()
	}
	if r.Detail != "" && r.Status != BadRequest {
		text += ": " + r.Detail
	}
	return text
}

func refuse(status Status, code warning.Code) *Refusal {
	return &Refusal{Status: status, Warning: code}
}

func refuseBecause(status Status, cause string) *Refusal {
	return &Refusal{Status: status, Detail: cause}
}
