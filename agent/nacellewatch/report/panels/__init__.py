"""One module a monitor kind, found by the name of the kind."""
