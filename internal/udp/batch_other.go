//go:build !linux

package udp

var serve = servePortably
