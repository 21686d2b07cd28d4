"""A family for benchmarks only: 100 measurements that all change at every poll."""
