"""What the benchmarks of a running Holdcast share."""
