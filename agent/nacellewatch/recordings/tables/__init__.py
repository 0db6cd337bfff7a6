"""A text table's layout, cells and rows."""
