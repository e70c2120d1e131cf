"""Benchmarks of tripletide beside its peers. Run them with `scripts/bench`."""
