"""Bearings that swing: a defect strikes at the same angles on every stroke, so strokes are compared by angle."""

from nacellewatch.pitch.recording import judge_swings
from nacellewatch.pitch.verdict import AngleMap

__all__ = ["AngleMap", "judge_swings"]
