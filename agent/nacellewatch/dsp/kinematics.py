"""Bearing fault frequencies (BPFI, BPFO, BSF, FTF), in orders: events a turn of the shaft."""

import math
from collections.abc import Mapping


def fault_orders(elements: int, element_mm: float, pitch_mm: float, contact_deg: float = 0.0) -> dict[str, float]:
    """BPFI, BPFO, BSF and FTF of a bearing whose outer ring is fixed, in orders.

    Args:
        elements: Rolling elements in one row.
        element_mm: Diameter of a rolling element.
        pitch_mm: Diameter of the circle through the elements' centres.
        contact_deg: Contact angle; 0 for a purely radial bearing.

    Returns:
        The ball pass frequencies of the `inner` race (BPFI) and the `outer` race (BPFO), the `ball` spin frequency
        (BSF), and the `cage`'s fundamental train frequency (FTF), each over the shaft's frequency.
    """
    ratio = element_mm / pitch_mm * math.cos(math.radians(contact_deg))
    return {
        "inner": elements / 2 * (1 + ratio),
        "outer": elements / 2 * (1 - ratio),
        "ball": pitch_mm / (2 * element_mm) * (1 - ratio**2),
        "cage": (1 - ratio) / 2,
    }


def strike_orders(orders: Mapping[str, float]) -> dict[str, float]:
    """Impacts a turn for a defect on each element: BPFI, BPFO, 2 x BSF and FTF.

    A ball's defect meets both races in one spin.

    Args:
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
    """
    return {element: 2 * order if element == "ball" else order for element, order in orders.items()}


def race_orders(orders: Mapping[str, float]) -> list[float]:
    """The strike orders without the cage's, which is far slower, unless no other is given.

    Args:
        orders: BPFI, BPFO, BSF and FTF in orders, under `inner`, `outer`, `ball` and `cage`; any may be missing.
    """
    strikes = strike_orders(orders)
    return [order for element, order in strikes.items() if element != "cage"] or list(strikes.values())


def fault_indicator(found_order: float, theory_order: float) -> float:
    """The fault indicator FI, in percent: how near a found line lies to theory.

    Zhang, García Márquez and Zhang, Eq. 31. Any noise peak in a search window scores near 100, so it decides nothing.

    Args:
        found_order: Where the line is, in orders.
        theory_order: Where the geometry puts it, in orders.
    """
    return 100 * (1 - abs(found_order - theory_order) / theory_order)
