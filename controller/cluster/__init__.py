"""Several controllers that share their state in etcd, of which one leads. See docs/cluster.md."""
