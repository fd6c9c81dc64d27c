package location

import (
	"cmp"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	reportingURI    = "mcptt-reporting-uri"
	signallingEvent = "McpttSignallingEvent"
	criteria        = "TriggeringCriteria"
	urgentCriteria  = "EmergencyTriggeringCriteria"
	wanted          = "NonEmergencyLocationInformation"
	urgentWanted    = "EmergencyLocationInformation"
	minimumInterval = "minimumIntervalLength"
	triggerID       = "TriggerId"
)

var (
	toMCData = map[string]string{reportingURI: "mcdata-reporting-uri", signallingEvent: "McdataSignallingEvent"}
	toMCPTT  = map[string]string{"mcdata-reporting-uri": reportingURI, "McdataSignallingEvent": signallingEvent}

	criteriaSequence = []string{
		"CellChange", "TrackingAreaChange", "PlmnChange", "MbmsSaChange", "MbsfnAreaChange",
		"PeriodicReport", "TravelledDistance", signallingEvent, "GeographicalAreaChange",
	}
	wantedSequence = []string{"ServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea", "GeographicalCoordinate", minimumInterval}

	// sequences gives the schema's children of an element, in order. Foreign elements follow them,
	// and then <anyExt>.
	sequences = map[string][]string{
		"Request":           {},
		"Report":            {triggerID, reportingURI, "CurrentLocation"},
		"CurrentLocation":   {"CurrentServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea", "CurrentCoordinate"},
		"CurrentCoordinate": {"longitude", "latitude"},
		"Corner":            {"longitude", "latitude"},
		"Center":            {"longitude", "latitude"},

		"Configuration":          {wanted, urgentWanted, criteria},
		wanted:                   wantedSequence,
		urgentWanted:             wantedSequence,
		criteria:                 criteriaSequence,
		urgentCriteria:           criteriaSequence,
		"CellChange":             {"AnyCellChange", "EnterSpecificCell", "ExitSpecificCell"},
		"TrackingAreaChange":     {"AnyTrackingAreaChange", "EnterSpecificTrackingArea", "ExitSpecificTrackingArea"},
		"NR5GTrackingAreaChange": {"Any5GTrackingAreaChange", "EnterSpecific5GTrackingArea", "ExitSpecific5GTrackingArea"},
		"PlmnChange":             {"AnyPlmnChange", "EnterSpecificPlmn", "ExitSpecificPlmn"},
		"MbmsSaChange":           {"AnyMbmsSaChange", "EnterSpecificMbmsSa", "ExitSpecificMbmsSa"},
		"MbsfnAreaChange":        {"EnterSpecificMbsfnArea", "ExitSpecificMbsfnArea"},
		"NR5GMbsfsaAreaChange":   {"EnterSpecific5GMbsfsaArea", "ExitSpecific5GMbsfsaArea"},
		signallingEvent:          {"InitialLogOn", "GroupCallNonEmergency", "PrivateCallNonEmergency", "LocationConfigurationReceived"},
		"GeographicalAreaChange": {"AnyAreaChange", "EnterSpecificAreaType", "ExitSpecificAreaType"},
	}

	// mandatory gives the child that an element must have, although it may be empty.
	mandatory = map[string]string{
		"Report":        "CurrentLocation",
		"Configuration": criteria,
		criteria:        "GeographicalAreaChange",
		urgentCriteria:  "GeographicalAreaChange",
	}

	// repeatable lists the triggers of which a configuration may have several side by side, less the
	// EnterSpecific or ExitSpecific in front.
	repeatable = []string{"Cell", "NRCell", "TrackingArea", "5GTrackingArea", "Plmn"}

	// otherTriggers lists the triggers whose names follow no pattern.
	otherTriggers = []string{
		"PeriodicReport", "TravelledDistance", "InitialLogOn", "LocationConfigurationReceived",
		"GroupCallNonEmergency", "PrivateCallNonEmergency", "GroupCallEmergency", "GroupCallImminentPeril",
		"PrivateCallEmergency", "InitiateEmergencyAlert", "FunctionalAliasActivation", "FunctionalAliasDeactivation",
		"AddaptiveTrigger", "MinPeriod", "PersistencePeriod",
	}
)

// specific returns what an EnterSpecific or ExitSpecific trigger is about, and "" for other names.
func specific(name string) string {
	if rest, ok := strings.CutPrefix(name, "EnterSpecific"); ok {
		return rest
	}
	if rest, ok := strings.CutPrefix(name, "ExitSpecific"); ok {
		return rest
	}
	return ""
}

// isTrigger reports whether the schema gives an element of a configuration a TriggerId, or it has one.
func isTrigger(e *xmldoc.Element) bool {
	if e.Space != "" {
		return false
	}
	return specific(e.Name) != "" || slices.Contains(otherTriggers, e.Name) ||
		strings.HasPrefix(e.Name, "Any") && strings.HasSuffix(e.Name, "Change") ||
		strings.HasPrefix(e.Name, "RRC_INACTIVE_") || e.Attr(triggerID) != ""
}

func rename(e *xmldoc.Element, names map[string]string) {
	if name, ok := names[e.Name]; ok && e.Space == "" {
		e.Name = name
	}
}

// tidy brings a detached tree into MCPTT's names and the schema's shape, and loses no value.
func tidy(root *xmldoc.Element) {
	root.Walk(func(e *xmldoc.Element) {
		if e.Space != "" {
			return
		}
		for _, c := range e.Children {
			rename(c, toMCPTT)
		}
		if id := takeAttr(e, triggerID); id != "" {
			addAttr(e, triggerID, id)
		}
		if (e.Name == "longitude" || e.Name == "latitude") && e.Text != "" && len(e.Children) == 0 {
			e.Text, e.Children = "", []*xmldoc.Element{leaf("threebytes", e.Text)}
		}
		if name, ok := mandatory[e.Name]; ok && e.Child(name) == nil {
			e.Children = append(e.Children, node(name))
		}
		if sequence, ok := sequences[e.Name]; ok {
			arrange(e, sequence)
		}
	})
}

// arrange puts the children of e in order, and moves those of ours that have no place into <anyExt>.
func arrange(e *xmldoc.Element, sequence []string) {
	var placed, foreign, extra []*xmldoc.Element
	for _, c := range e.Children {
		switch {
		case c.Space != "":
			foreign = append(foreign, c)
		case c.Name == "anyExt":
			extra = append(extra, c.Children...)
		case slices.Contains(sequence, c.Name):
			placed = append(placed, c)
		default:
			extra = append(extra, c)
		}
	}
	slices.SortStableFunc(placed, func(a, b *xmldoc.Element) int {
		return cmp.Compare(slices.Index(sequence, a.Name), slices.Index(sequence, b.Name))
	})
	e.Children = slices.Concat(placed, foreign)
	if len(extra) > 0 {
		e.Children = append(e.Children, node("anyExt", extra...))
	}
}
