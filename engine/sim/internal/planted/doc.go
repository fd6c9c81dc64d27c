// Package planted holds the test that the explorer can fail: it plants faults in the server's source, and the
// explorer must find each. The product has no hook for this, since the changed files exist only in a build's overlay.
package planted
