"""Learning a component's own normal, and telling when it has left it. For any kind of monitor."""

from nacellewatch.monitors.learning.catch_all import GROWTH, GROWTH_ADVICE, catch_all, describe_catch_all
from nacellewatch.monitors.learning.learner import Learner, progress_of, with_deviation, with_urgency
from nacellewatch.monitors.learning.readings import Assessment, Deviation, OperatingPoint, Reading, Tolerance
from nacellewatch.monitors.learning.urgency import Urgency

__all__ = [
    "GROWTH",
    "GROWTH_ADVICE",
    "Assessment",
    "Deviation",
    "Learner",
    "OperatingPoint",
    "Reading",
    "Tolerance",
    "Urgency",
    "catch_all",
    "describe_catch_all",
    "progress_of",
    "with_deviation",
    "with_urgency",
]
