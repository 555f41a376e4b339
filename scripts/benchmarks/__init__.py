"""Benchmarks. Run one as `scripts/benchmark NAME`."""
