"""Pure functions of arrays. Only NumPy and SciPy may be imported here."""
