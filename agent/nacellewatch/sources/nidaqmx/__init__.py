"""The `nidaqmx` driver."""
