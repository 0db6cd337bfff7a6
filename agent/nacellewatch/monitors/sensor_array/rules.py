"""The counts by which votes are taken: from the config, or else from the rate and the size of the array."""

import math
from dataclasses import dataclass

from nacellewatch.monitors.sensor_array.config import SensorArrayConfig

# All these were set by trial on the simulated blade. A time is (seconds, least rows, most rows).
_FRAME = (1, 10, 500)
_RUN = (0.5, 8, 250)
_WINDOW = (10, 150, 5000)
_PATIENCE_S = 7
_RETURN_REVIEWS = 4
_CONFIRMING_SHARE = 0.75  # Of the flags that a vote takes.
# A change of the structure takes this many sensors, or one in so many if that is more.
_STRUCTURE_MIN_SENSORS = 4
_STRUCTURE_ONE_IN = 10


@dataclass(frozen=True)
class VotingRules:
    """The counts of the votes: all in rows, except `share` and `many`."""

    frame: int
    """Rows are judged in frames counted from the first, so that nothing depends on the size of blocks."""
    review: int
    """Evidence needed to name a fault: about a turn of the rotor. Standing alarms are looked at as often."""
    patience: int
    """Evidence to wait for when the first leaves the kind in doubt."""
    in_a_row: int
    share: float
    of_last: int
    return_after: int
    many: int
    """This many sensors beyond their limits at once are a change of the structure."""

    @property
    def enough(self) -> int:
        """Readings beyond the limit that confirm a vote when its evidence is judged again."""
        return math.ceil(_CONFIRMING_SHARE * min(self.in_a_row, self.share * self.of_last))


def review_rows(rate_hz: float) -> int:
    """The rows in three frames, at `rate_hz` rows a second."""
    return 3 * _rows(rate_hz, *_FRAME)


def make_rules(config: SensorArrayConfig, rate_hz: float, sensors: int) -> VotingRules:
    """The counts that the config gives, with defaults for the rest.

    Args:
        config: The monitor's table.
        rate_hz: Rows a second, as calibrated.
        sensors: How many calibration kept.
    """
    review = review_rows(rate_hz)
    # Three may fail at once by bad luck; but half of a small array cannot be outvoted by the other half.
    many = min(max(_STRUCTURE_MIN_SENSORS, math.ceil(sensors / _STRUCTURE_ONE_IN)), math.ceil(sensors / 2))
    return VotingRules(
        frame=review // 3,
        review=review,
        patience=max(review, _rows(rate_hz, _PATIENCE_S, 1, 2 * review + review // 3)),
        in_a_row=config.in_a_row or _rows(rate_hz, *_RUN),
        share=config.share,
        of_last=config.of_last or _rows(rate_hz, *_WINDOW),
        return_after=config.return_after or _RETURN_REVIEWS * review,
        many=config.many or many,
    )


def _rows(rate_hz: float, seconds: float, least: int, most: int) -> int:
    return min(max(round(rate_hz * seconds), least), most)
