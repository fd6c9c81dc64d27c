// Command bench measures the server beside its references, on loopback, and prints each figure with
// its target. It needs Linux, kamailio and rtpengine.
//
// Every server is a process of its own. Ours is this program again, started as mcptt serve would
// start it, with its default logging and metrics. The method is in the comment on each measure.
//
// The exit code is 1 if a measure could not be made, and 3 if a figure missed its target.
package main
