"""The `mcc172` driver."""
