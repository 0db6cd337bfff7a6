"""The result of judging a bearing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from nacellewatch.dsp.combs import Comb
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.dsp.types import Band, Signal

Verdict = Literal["healthy", "inner", "outer", "ball", "cage", "unlocated", "inconclusive"]

WORDS: dict[str, str] = {
    "healthy": "no bearing defect found",
    "inner": "inner-race defect",
    "outer": "outer-race defect",
    "ball": "rolling-element defect",
    "cage": "cage defect",
    "unlocated": "bearing damage, element unclear",
    "inconclusive": "cannot be judged",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """The arrays behind a verdict on a turning bearing, for the report."""

    samples: Signal
    filtered: Signal
    rate_hz: float
    spectra: OrderSpectra
    orders: Mapping[str, float]


@dataclass(frozen=True)
class Unexplained:
    """Plain impacts in a turning bearing that no element's comb accounts for."""

    reason: str
    severity: float
    """Their size over its limit. From 1 they are damage."""
    band: Band
    comb: Comb | None = None
    """None for bursts that keep no steady order."""
    element: Verdict | None = None
    """The element at whose pace such bursts follow each other, if any."""
    outranks: tuple[str, ...] = ()
    """The elements whose combs are only a side effect of these impacts."""


@dataclass(frozen=True)
class Diagnosis:
    verdict: Verdict
    reason: str
    """Why, in a sentence."""
    rpm: float | None = None
    rms: float | None = None
    kurtosis: float | None = None
    crest_factor: float | None = None
    combs: Mapping[str, Comb] = field(default_factory=dict)
    """Each element's best comb, whether or not it counts as a defect."""
    element: str | None = None
    """The key in `combs` that a verdict of damage rests on. None if it rests on `unexplained`."""
    severity: float = 0.0
    """The strongest sign of damage over its limit: a defect is named from 1."""
    impact_angles_deg: tuple[float, ...] = ()
    """For a bearing that swings: where the impacts fall."""
    unseen: tuple[str, ...] = ()
    """What a verdict of `healthy` could not have seen, as phrases such as "a cage defect (no order is given)"."""
    evidence: object = field(default=None, compare=False, repr=False)
    """For the report; not part of the stable interface."""
    unexplained: Unexplained | None = None
    """None also where an element's comb accounts for what there is."""
    harmless: str | None = None
    """Impacts that were found but are no bearing's, such as the shaft's, in words."""

    @property
    def comb(self) -> Comb | None:
        """The comb that a verdict of damage rests on: an element's, or one at an order that fits none."""
        if self.element:
            return self.combs[self.element]
        return self.unexplained.comb if self.unexplained and self.faulty else None

    @property
    def faulty(self) -> bool:
        return self.verdict not in ("healthy", "inconclusive")

    @property
    def fi_percent(self) -> float | None:
        """The fault indicator of the element that was named."""
        return self.combs[self.element].fi_percent if self.element else None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, as `diagnose --json` prints them."""
        keys = ("verdict", "reason", "severity", "fi_percent", "rpm", "rms", "kurtosis", "crest_factor")
        comb_keys = ("order", "fi_percent", "score", "depth", "prominence_db", "harmonics")
        combs = {
            element: {key: getattr(comb, key) for key in comb_keys} | {"band_hz": list(comb.band)}
            for element, comb in self.combs.items()
        }
        angles = list(self.impact_angles_deg)
        return {key: getattr(self, key) for key in keys} | {
            "order": self.comb.order if self.comb else None,
            "impact_angles_deg": angles,
            "combs": combs,
            "unseen": list(self.unseen),
        }
