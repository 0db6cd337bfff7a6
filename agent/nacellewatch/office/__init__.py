"""The other end of the link: what `push` and `watch` do for a fleet."""
