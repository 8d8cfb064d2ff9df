"""Benchmarks. Each is a module, run as `python -m benchmarks.NAME`, that times us beside a peer in one run."""
