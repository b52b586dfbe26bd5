"""How many digits a user's numbers had before they became float64."""

import numpy as np

from sparsecp.problems.arrays import Vector

EXACT, SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
# Numbers with fewer digits than the first are taken to be round by choice; more than the second cannot be told.
FEWEST_DIGITS, MOST_DIGITS = 5, 12
# Numbers looked at, evenly spaced.
SAMPLE = 1000


def precision(values: Vector) -> float:
    """The relative rounding of these nonzero numbers: that of a text with few digits, of float32, or of float64."""
    sample = np.clip(np.abs(values[:: max(1, values.size // SAMPLE)]), 1e-300, None)
    mantissas = sample / 10.0 ** np.floor(np.log10(sample))
    digits = np.arange(FEWEST_DIGITS - 1, MOST_DIGITS + 1)
    shifted = mantissas[:, None] * 10.0 ** (digits - 1)
    enough = (np.abs(shifted - np.round(shifted)) <= 8 * EXACT * shifted).all(axis=0)
    if enough[0]:
        return EXACT
    with np.errstate(over="ignore"):
        single = SINGLE if (sample.astype(np.float32) == sample).all() else EXACT
    return max(single, 10.0 ** (1 - int(digits[enough.argmax()])) if enough.any() else EXACT)
