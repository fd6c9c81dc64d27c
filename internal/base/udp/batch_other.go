//go:build !linux

package udp

var listen = listenPortably

// Yield does nothing here.
func Yield() {}
