"""The `iio` driver."""
