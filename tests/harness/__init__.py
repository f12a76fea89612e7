"""Real processes, real services and wire bytes, for the tests and the benchmarks."""
