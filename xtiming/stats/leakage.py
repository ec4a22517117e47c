"""Find where variations as slow as a segment outweigh the source's own power.

They leave a step between a segment's two ends, whose power falls as 1/k² over the harmonics k.
Power P_j at the first harmonics stands for a leak of Σ P_j / (π k)². For a Lorentzian, that over
the power at k is the share that has leaked. For a slope of 2 or steeper, where half or more has,
the first harmonics are themselves leaked and the ratio stops at 1/6.
"""

import numpy as np

from xtiming._typing import Array

_SLOW = 8  # harmonics whose power counts as slow
_TOO_MUCH, _CHANCE = 0.055, 0.6  # the second allows for the scatter of a few segments
_ABOVE_NOISE = 2
_FALL = 4  # from harmonics 1–2 to 4–7; a spectrum that steepens later is left alone
_STARTS, _WINDOW = 3 * 2 ** np.arange(28), 4


def leaking(
    harmonic: Array, count: Array, power: Array, noise: Array, segments: int
) -> list[tuple[int, int]]:
    """The spans of harmonics in which a spectrum seems to be leaked.

    Its narrow bins, from the first harmonic on, hold `count` harmonics about their mean `harmonic`.
    """
    excess, spans = power - noise, list[tuple[int, int]]()
    if len(excess) < 7 or excess[:2].mean() < _FALL * excess[3:7].mean():
        return spans
    too_much = _TOO_MUCH * (1 + _CHANCE / np.sqrt(segments))
    for start in _STARTS[harmonic[-1] >= 2 * _STARTS].tolist():
        slow = harmonic < min(start, _SLOW)
        window = (harmonic >= start) & (harmonic < _WINDOW * start)
        # At this power, the leak would be just too much.
        least = excess[slow] @ count[slow] / (np.pi * harmonic[window]) ** 2 / too_much
        if not window.any() or not least[0] > _ABOVE_NOISE * noise[window][0]:
            break
        weights = count[window] * least / (least + noise[window]) ** 2
        if weights @ (excess[window] - least) < 0:
            spans.append((start if spans or start > _STARTS[0] else 1, _WINDOW * start))
    return spans
