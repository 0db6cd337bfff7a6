"""The APHSR paper's two cases, simulated."""

import numpy as np

from nacellewatch.simulation.resonance import SAMPLES, impacts

CASE_SNR_DB = -8


def case(element, seed, snr_db=CASE_SNR_DB, count=SAMPLES):
    """White noise with a defect on `element`, or with none."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(count)
    return (noise + impacts(rng, element, snr_db, count) if element else noise).astype(np.float32)
