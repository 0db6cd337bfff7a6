"""A turbine with faults of known kind and onset, for the demo, the tests and the benchmarks."""
