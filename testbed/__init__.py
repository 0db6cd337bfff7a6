"""What tests and benchmarks share: real parts to run against, the real recordings, and simulated inputs."""
