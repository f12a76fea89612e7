"""The benchmarks that `make bench` runs. Each part measures a figure and its baseline in one run, on loopback."""
