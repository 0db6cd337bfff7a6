"""The `sensor_array` monitor: strain sensors that vouch for each other."""
