"""Scan the residuals of a power spectrum for Lorentzians, and count the trials by simulation.

Each template t = √N L / S loses what the fitted parameters can absorb, and is scaled to unit
length. Its score is z = t · √N (P / S − 1). That projection stands in for a new fit, so thousands
of simulated spectra are scanned in one matrix product.
"""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.fit.continuum import Powers, Spectrum, continua
from xtiming.fit.shapes import lorentzian_mean, trial_lorentzians

QUALITIES = (3, 6, 12, 24)
_LISTED, SURE = 0.05, 0.01  # false alarms
_NEAR, _FREE_SHAPE = 50, 8  # in a squared score
_STEP, _BATCH = 2 / 3, 2000  # half-widths between templates; draws at a time


class Candidate(NamedTuple):
    """A model with one more Lorentzian; its score, and the draws that matched that."""

    model: Spectrum
    score: float
    matched: int


class _Templates:
    """The templates of one model, and their scores as Gaussian deviates."""

    def __init__(self, model: Spectrum, shapes: Array) -> None:
        self.model, root = model, np.sqrt(model.data.n)
        whole = shapes * root / model.mean
        left = whole - whole @ model.absorbed @ model.absorbed.T
        # What is left of a template that the continuum can mimic is rounding.
        lengths = np.maximum(*np.linalg.norm([left, 0.1 * whole], axis=2))
        self._unit = left / lengths[:, None]
        plain = self._unit @ model.pulls
        self.variances = np.maximum(plain, 1) / lengths  # first guesses at rms²
        # A score is nearly gamma-distributed, and its cube root Gaussian (Wilson–Hilferty).
        self._skew = (self._unit**3 @ (1 / root)).clip(0.01)
        self.scores = 3 * (np.cbrt(1 + plain * self._skew) - 1) / self._skew + self._skew / 3

    def matched(self, score: float, draws: int, rng: np.random.Generator) -> int:
        """How many simulated spectra reach this score with some template."""
        n, skew, single = self.model.data.n, self._skew, self._unit.T.astype(np.float32)
        needed, count = (((score - skew / 3) * skew / 3 + 1) ** 3 - 1) / skew, 0
        for done in range(0, draws, _BATCH):
            gamma = rng.standard_gamma(n, (min(_BATCH, draws - done), len(n)))
            drawn = ((gamma - n) / np.sqrt(n)).astype(np.float32) @ single
            count += int(np.any(drawn >= needed.astype(np.float32), axis=1).sum())
        return count


def scan(models: list[Spectrum], draws: int, rng: np.random.Generator) -> Candidate:
    """The Lorentzian that the residuals of some `continua` most want.

    A supple continuum can swallow a broad QPO. So the simpler ones are scanned too, and their
    scores pay for what they fit worse: a score z stands for a gain of z² / 2 in ln L. A score
    understates a strong QPO, which distorts the continuum. So the gain of the best fit counts too,
    less a price for its free shape.
    """
    data = models[0].data
    centre, width = np.hstack(
        [trial_lorentzians(data.low, data.high, quality=q, spacing=_STEP) for q in QUALITIES]
    )
    shapes = lorentzian_mean(data.low, data.high, centre[:, None], width[:, None])
    each = [_Templates(model, shapes) for model in models]
    squares = [t.scores.max().clip(0) ** 2 - 2 * (t.model.cost - models[-1].cost) for t in each]
    fits = []
    for one, square in zip(each, squares, strict=True):
        if square > max(squares) - _NEAR:
            at = np.argmax(one.scores)
            fits.append(one.model.with_line(centre[at], width[at], one.variances[at]).fitted()[0])
    best = min(fits, key=lambda fit: fit.cost)
    score = float(np.sqrt(max(*squares, 2 * (models[-1].cost - best.cost) - _FREE_SHAPE)))
    return Candidate(best, score, each[-1].matched(score, draws, rng))


def search(data: Powers, draws: int, seed: int, most: int = 8) -> tuple[Spectrum, list[Candidate]]:
    """Each QPO joins the model before the next is sought. The best candidate is always kept."""
    rng, found = np.random.default_rng(seed), list[Candidate]()
    models = continua(data, np.zeros((0, 3)))
    while len(found) < min(most, len(data.n) // 8):
        best = scan(models, draws, rng)
        if found and best.matched > _LISTED * draws:
            break
        found.append(best)
        models = [best.model]
        if best.matched > SURE * draws:
            break
        models = continua(data, models[0].lines)
    return models[-1], found
