"""Where a bearing's defects show, in orders: events a turn."""

import math
from collections.abc import Mapping


def fault_orders(elements: int, element_mm: float, pitch_mm: float, contact_deg: float = 0.0) -> dict[str, float]:
    """Ball-pass orders of both races, the spin order of a rolling element, and the cage order (outer ring fixed)."""
    ratio = element_mm / pitch_mm * math.cos(math.radians(contact_deg))
    return {
        "inner": elements / 2 * (1 + ratio),
        "outer": elements / 2 * (1 - ratio),
        "ball": pitch_mm / (2 * element_mm) * (1 - ratio**2),
        "cage": (1 - ratio) / 2,
    }


def strike_orders(orders: Mapping[str, float]) -> dict[str, float]:
    """Impacts a turn for a defect on each element. A ball's defect meets both races in one spin."""
    return {element: 2 * order if element == "ball" else order for element, order in orders.items()}


def fault_indicator(found_order: float, theory_order: float) -> float:
    """FI in percent: how near a found line lies to theory. Any noise peak in a search window scores near 100."""
    return 100 * (1 - abs(found_order - theory_order) / theory_order)
