//go:build !linux

package udp

func tuned(p portable) (Socket, error) { return p, nil }
