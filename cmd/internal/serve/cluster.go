package serve

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine/cluster"
)

// clusterConfig reads the files that the cluster section names.
func clusterConfig(all *config.Config) (cluster.Config, error) {
	c := all.Cluster
	settings := cluster.Config{Name: c.Node, Listen: c.Listen, Etcd: c.Etcd, Lease: c.Lease, Username: c.Username}
	if !c.Listen.IsValid() {
		settings.Listen = netip.AddrPortFrom(all.SIP.Listen[0].Addr.Addr(), 0)
	}
	if settings.Listen.Addr().IsUnspecified() {
		return settings, fmt.Errorf("the other nodes cannot reach this one at %s; set cluster.listen", settings.Listen.Addr())
	}
	var err error
	if c.TLS != (config.TLS{}) {
		settings.TLS, err = ClientTLS(c.TLS)
		if err != nil {
			return settings, fmt.Errorf("tls: %w", err)
		}
	}
	if c.PasswordFile != "" {
		password, err := readText(c.PasswordFile)
		if err != nil {
			return settings, fmt.Errorf("password_file: %w", err)
		}
		settings.Password = strings.TrimRight(string(password), "\n")
		if settings.Password == "" {
			return settings, fmt.Errorf("password_file: %s is empty", c.PasswordFile)
		}
	}
	return settings, nil
}

func (n *Node) joinCluster() (err error) {
	if n.config.Cluster == nil {
		return nil
	}
	if n.config.State != "" {
		n.log.Warn("state is not used: a cluster keeps its state in etcd")
	}
	settings := n.clusterSettings
	settings.Logger = n.log
	n.cluster, err = cluster.Join(context.Background(), settings)
	if err != nil {
		return err
	}
	n.store = n.cluster
	n.onClose(n.cluster.Close)
	return nil
}

// handOver gives the node's calls to the others, if there are any. Calls that stay are drained.
func (n *Node) handOver(ctx context.Context) {
	if n.cluster == nil {
		return
	}
	if err := n.cluster.HandOver(ctx); err != nil {
		n.log.Warn("calls cannot be handed over", "error", err)
	}
}
