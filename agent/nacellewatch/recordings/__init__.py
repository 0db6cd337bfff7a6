"""Readers: one module a file format, chosen by the file's content. See docs/formats.md."""
