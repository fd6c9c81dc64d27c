// Package interop holds the tests that set `mcptt serve`, as a real process, against other
// implementations: captured traffic, SIPp, tshark and xmllint. They need the interop build tag.
//
// They read what the server sends with code of their own, so that a fault in one of the project's
// codecs cannot hide itself.
package interop
