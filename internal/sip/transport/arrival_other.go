//go:build !linux

package transport

import (
	"net"
	"time"
)

const controlSize = 0

func stampArrivals(*net.UDPConn) {}

func arrivalTime([]byte) (time.Time, bool) { return time.Time{}, false }
