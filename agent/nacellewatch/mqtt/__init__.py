"""Everything between a decided message and the broker."""
