//go:build !linux

package udp

var serve = servePortably

// Yield does nothing here.
func Yield() {}
