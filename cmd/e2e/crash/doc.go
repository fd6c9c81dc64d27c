// Package crash holds the tests that kill real servers and start them again. They need the interop tag.
package crash
