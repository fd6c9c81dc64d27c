// Package crashtest holds the tests of stored state. The plain ones open the state that earlier releases
// wrote, from testdata/state. Those with the interop tag kill real servers and start them again.
package crashtest
