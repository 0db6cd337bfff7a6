"""The `sensor_array` monitor: fault detection and isolation for strain sensors, by analytical redundancy."""
