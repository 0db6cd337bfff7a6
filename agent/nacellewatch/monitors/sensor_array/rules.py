"""The counts by which votes are taken: from the config, or else from the rate and the size of the array."""

import math
from dataclasses import dataclass

from nacellewatch.monitors.sensor_array.config import SensorArrayConfig


@dataclass(frozen=True)
class Rules:
    """All in rows, except `share` and `many`."""

    frame: int
    """Rows are judged in frames counted from the first, so that nothing depends on the size of blocks."""
    review: int
    """Evidence needed to name a fault: about a turn of the rotor. Standing alarms are looked at as often."""
    patience: int
    """Evidence to wait for when the first does not make the kind plain."""
    in_a_row: int
    share: float
    of_last: int
    return_after: int
    many: int

    @property
    def enough(self) -> int:
        """Readings beyond the limit that confirm a vote when its evidence is judged again."""
        return math.ceil(0.75 * min(self.in_a_row, self.share * self.of_last))


def review_rows(rate_hz: float) -> int:
    return 3 * _rows(rate_hz, 1, 10, 500)


def make_rules(config: SensorArrayConfig, rate_hz: float, sensors: int) -> Rules:
    review = review_rows(rate_hz)
    # Three may fail at once by bad luck; but half of a small array cannot be outvoted by the other half.
    many = min(max(4, math.ceil(sensors / 10)), math.ceil(sensors / 2))
    return Rules(
        frame=review // 3,
        review=review,
        patience=max(review, _rows(rate_hz, 7, 1, 2 * review + review // 3)),
        in_a_row=config.in_a_row or _rows(rate_hz, 0.5, 8, 250),
        share=config.share,
        of_last=config.of_last or _rows(rate_hz, 10, 150, 5000),
        return_after=config.return_after or 4 * review,
        many=config.many or many,
    )


def _rows(rate_hz: float, seconds: float, least: int, most: int) -> int:
    return min(max(round(rate_hz * seconds), least), most)
