// Package cluster tests clusters of mcptt processes on a real etcd. Its tests need the interop tag.
package cluster
