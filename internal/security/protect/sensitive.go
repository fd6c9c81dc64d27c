package protect

import (
	"strings"

	"github.com/beevik/etree"
)

// A treatment says how an element or an attribute is encrypted.
type treatment uint8

const (
	typed    treatment = 1 << iota // the content becomes EncryptedData, and the type "Encrypted"
	wrapped                        // the content becomes EncryptedData
	asURI                          // the value becomes an encrypted URI
	identity                       // it is refused in clear where confidentiality is demanded
)

// A profile gives the sensitive data of one kind of document (TS 24.379 4.8), by local name in
// lower case: "element" or "element@attribute". Names are matched in any namespace and at any
// depth, so that nothing which a tolerant reader would find stays in clear.
type profile map[string]treatment

// profiles is keyed by root element.
var profiles = map[string]profile{
	"mcpttinfo":  info,
	"mcdatainfo": info,
	"location-info": {
		"mcptt-reporting-uri":  asURI | identity,
		"mcdata-reporting-uri": asURI | identity,
		"functionalalias":      asURI,

		"currentservingecgi":  typed,
		"neighbouringecgi":    typed,
		"mbmssaid":            typed,
		"mbsfnarea":           typed,
		"currentservingncgi":  typed,
		"cl_neighbouringncgi": typed,
		"cl_5gmbsfsaarea":     typed,
		"longitude":           typed,
		"latitude":            typed,
		"altitude":            typed,
		"horizontalaccuracy":  typed,
		"verticalaccuracy":    typed,
	},
	"mcpttregroup": {
		"preconfig-group-id": wrapped | identity,
		"mcptt-regroup-uri":  wrapped | identity,
		"groups-for-regroup": wrapped | identity,
		"users-for-regroup":  wrapped | identity,
	},
	"presence": {
		"presence@entity":                   asURI | identity,
		"affiliation@group":                 asURI | identity,
		"affiliation@client":                asURI,
		"functionalalias@functionalaliasid": asURI,
		"functionalalias@user":              asURI,
		"tuple@id":                          asURI,
	},
	"resource-lists": {"entry@uri": asURI | identity},
	"conference-info": {
		"conference-info@entity": asURI,
		"user@entity":            asURI | identity,
		"endpoint@entity":        asURI,
	},
	"poc-settings": {"entity@id": asURI},
}

var info = profile{
	"accesstokenmcptt":        typed | identity,
	"mcptt-access-token":      typed | identity,
	"mcptt-request-uri":       typed | identity,
	"mcptt-calling-user-id":   typed | identity,
	"mcptt-called-party-id":   typed | identity,
	"mcptt-calling-group-id":  typed | identity,
	"mcdata-access-token":     typed | identity,
	"mcdata-request-uri":      typed | identity,
	"mcdata-calling-user-id":  typed | identity,
	"mcdata-called-party-id":  typed | identity,
	"mcdata-calling-group-id": typed | identity,
	"originated-by":           typed | identity,

	// An emergency is not refused because its indication came in clear.
	"emergency-ind":      typed,
	"emergency-ind-rcvd": typed,
	"alert-ind":          typed,
	"alert-ind-rcvd":     typed,
	"imminentperil-ind":  typed,

	"mcptt-client-id":                  typed,
	"mcdata-client-id":                 typed,
	"associated-group-id":              typed,
	"non-acknowledged-user":            typed,
	"partner-mcptt-id":                 typed,
	"primary-mcptt-id":                 typed,
	"functional-alias-uri":             typed,
	"called-functional-alias-uri":      typed,
	"location-of-functional-alias-uri": typed,
}

func profileOf(root *etree.Element) profile { return profiles[strings.ToLower(root.Tag)] }

func (p profile) element(e *etree.Element) treatment { return p[strings.ToLower(e.Tag)] }

func (p profile) attribute(e *etree.Element, a etree.Attr) treatment {
	if a.Space == "xmlns" {
		return 0
	}
	return p[strings.ToLower(e.Tag+"@"+a.Key)]
}
