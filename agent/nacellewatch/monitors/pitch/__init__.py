"""The `pitch` monitor: a bearing that swings, judged on its latest strokes."""
