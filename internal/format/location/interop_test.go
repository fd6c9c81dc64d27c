//go:build interop

package location

import (
	"bytes"
	"os/exec"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropCapturedReport(t *testing.T) {
	_, data, _ := bytes.Cut(reference.Read(t, "traffic/mcop/group-09-MESSAGE.sip"), []byte("\r\n\r\n"))
	got := mustParse(t, data).Report.Part(body.MCPTT).Data
	if !bytes.HasSuffix(got, bytes.TrimSpace(data)) {
		t.Errorf("%s was written back as %s", data, got)
	}
}

func TestInteropSchema(t *testing.T) {
	report, _ := NewReport(Point{-33.8568, 151.2153})
	report.ID, report.TriggerIDs, report.ReportingURI = "1", []string{"t"}, "sip:alice@example.org"
	rich := configuration(t, richConfiguration).WithTriggerIDs(always("n"))
	update := NewConfiguration(Update, time.Second, Periodic{Every: time.Minute}).WithTriggerIDs(always("p"))
	merged, err := rich.Merge(update)
	expect(t, "error", err, nil)
	for _, b := range []writable{
		Request{ID: "1", Refresh: true}, Report{}, report, mustParse(t, document(richReport)).Report,
		Configuration{}, NewConfiguration(Full, 0, Periodic{}), rich, update, merged,
	} {
		data := b.Part(body.MCPTT).Data
		xmllint := exec.Command(reference.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", reference.Path(t, "schemas/all.xsd"), "-")
		xmllint.Stdin = bytes.NewReader(data)
		if out, err := xmllint.CombinedOutput(); err != nil {
			t.Errorf("%s\n%s", data, out)
		}
	}
}
