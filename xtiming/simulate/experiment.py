"""The Monte Carlo experiment of Ingram (2019), section 3."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import check_choice
from xtiming._progress import progress
from xtiming._typing import Array
from xtiming.simulate.observe import Seed, complex_normal
from xtiming.spectra import schema
from xtiming.spectra.schema import described
from xtiming.stats.bias import Bias
from xtiming.stats.errors import errors_of
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import Estimate, estimate

KIND = "experiment"
TESTED = ("real", "imag", "modulus", "phase", "rms")
FORMULAE = ("energy", "frequency")
_BATCH_NUMBERS = 2**19


@dataclass(frozen=True)
class Setup:
    """The parameters of eq. 23 and 24; see `paper_experiment`."""

    channels: int = 50
    n: int = 500
    gamma: float = 0.6
    subject: complex = 0.2 + 0.9j
    subject_noise: float = 0.6
    reference: str = "separate"
    reference_amplitude: float = 0.6
    reference_noise: float = 0.1

    def __post_init__(self) -> None:
        check_choice(self.reference, ("separate", "sum"), "reference")
        for name in ("channels", "n"):
            if not isinstance(count := getattr(self, name), Integral) or count < 2:
                raise ValueError(f"{name} must be a whole number from 2; got {count!r}.")
        if not 0 <= self.gamma <= 1:
            raise ValueError(f"gamma must be from 0 to 1; got {self.gamma}.")
        if not (self.subject_noise > 0 and self.reference_noise >= 0):
            raise ValueError("subject_noise must be above zero, and reference_noise not below.")


def _seed_vectors(rng: np.random.Generator, runs: int, count: int, n: int) -> Array:
    """Short vectors whose inner products are distributed as those of `n` complex normal numbers.

    They are the rows of Bartlett's triangular factor of a Wishart matrix.
    """
    length = min(count, n)
    vectors, diagonal = np.zeros((runs, count, length), complex), np.arange(length)
    rows, columns = np.tril_indices(count, -1, length)
    vectors[:, rows, columns] = complex_normal(rng, runs, len(rows))
    vectors[:, diagonal, diagonal] = np.sqrt(rng.gamma(n - diagonal, size=(runs, length)))
    return vectors


def draw_moments(setup: Setup, runs: int, rng: np.random.Generator) -> Moments:
    """Moments as (run, channel)."""
    seeds = _seed_vectors(rng, runs, setup.channels + 2, setup.n)
    x, a, subject = seeds[:, :1], seeds[:, 1:2], seeds[:, 2:]
    # The Y and B of eq. 24 are both a channel's own, so one seed stands for their sum.
    subject *= np.sqrt(abs(setup.subject) ** 2 * (1 - setup.gamma**2) + setup.subject_noise)
    subject += setup.subject * setup.gamma * x
    if setup.reference == "sum":
        reference = subject.sum(axis=1, keepdims=True)
        shared, noise = setup.subject_noise, setup.channels * setup.subject_noise
    else:
        reference = setup.reference_amplitude * x + np.sqrt(setup.reference_noise) * a
        shared, noise = 0.0, setup.reference_noise

    def mean(one: Array, other: Array) -> Array:
        return np.vecdot(other, one) / setup.n

    powers = mean(subject, subject).real, mean(reference, reference).real
    levels = map(np.asarray, (shared, setup.subject_noise, noise, setup.n))
    return Moments(mean(subject, reference), *powers, *levels)


def constant_fit(values: Array, errors: Array, quantity: str) -> tuple[Array, Array]:
    """The best constant along the last axis, and its χ²."""
    centre = np.zeros(1)
    if quantity == "phase":
        centre = np.angle(np.exp(1j * values).sum(axis=-1, keepdims=True))
        values = (values - centre + np.pi) % (2 * np.pi) - np.pi
    best = np.sum(values / errors**2, axis=-1, keepdims=True)
    best /= np.sum(errors**-2.0, axis=-1, keepdims=True)
    return (best + centre)[..., 0], np.sum(((values - best) / errors) ** 2, axis=-1)


def _estimates(setup: Setup, runs: int, rng: np.random.Generator) -> Iterator[Estimate]:
    size = max(_BATCH_NUMBERS // (setup.channels + 2) ** 2, 1)
    with progress(runs, "runs") as advance:
        for done in range(0, runs, size):
            moments = draw_moments(setup, min(size, runs - done), rng)
            yield estimate(moments, Bias(), np.ones(1), np.ones(1))[0]
            advance(len(moments.power))


def paper_experiment(
    runs: int = 50_000,
    *,
    reference: str = "separate",
    channels: int = 50,
    n: int = 500,
    gamma: float = 0.6,
    subject: complex = 0.2 + 0.9j,
    subject_noise: float = 0.6,
    reference_amplitude: float = 0.6,
    reference_noise: float = 0.1,
    seed: Seed = None,
) -> xr.Dataset:
    """Simulate identical channels many times, and fit each spectrum with a constant.

    This is eq. 23 and 24 of Ingram (2019), with the paper's values as defaults, and the estimator
    code that real data pass through. ``.xt.figure()`` draws the result as the paper does, and
    ``.xt.explore()`` varies it live.

    Parameters
    ----------
    runs, channels, n : int
        Simulated data sets, channels in each, and realisations averaged.
    reference : {"separate", "sum"}
        A band of its own, or the sum of all the channels.
    gamma : float
        The intrinsic coherence γ (not γ²).
    subject, reference_amplitude : complex, float
        The Fourier amplitudes S and R.
    subject_noise, reference_noise : float
        Noise powers.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        `chi2` along run, errors and quantity; its `mean_chi2`; `distance`, the Kolmogorov–Smirnov
        distance from the χ² law with ``channels - 1`` degrees of freedom; `undefined`, the share
        of runs with a NaN; and the first run's `value`, `error` and `best_fit`.
    """
    from scipy.special import chdtr

    setup = Setup(
        channels, n, gamma, subject, subject_noise, reference, reference_amplitude, reference_noise
    )
    if not isinstance(runs, Integral) or runs < 1:
        raise ValueError(f"runs must be a whole number from 1; got {runs!r}.")
    require_memory(400 * runs + 64 * channels**2, "The experiment", "Use fewer runs or channels.")
    batches, first = [], {}
    for result in _estimates(setup, runs, np.random.default_rng(seed)):
        errors = [errors_of(result, kind) for kind in FORMULAE]
        fits = np.array([[constant_fit(result.values[q], e[q], q) for q in TESTED] for e in errors])
        batches.append(np.moveaxis(fits[:, :, 1], -1, 0))
        first = first or {
            "value": (("quantity", "channel"), [result.values[q][0] for q in TESTED]),
            "error": (
                ("errors", "quantity", "channel"),
                [[e[q][0] for q in TESTED] for e in errors],
            ),
            "best_fit": (("errors", "quantity"), fits[:, :, 0, 0]),
        }
    chi2, plane = np.concatenate(batches), ("errors", "quantity")
    defined = np.isfinite(chi2).sum(axis=0)
    count = np.where(defined > 0, defined, np.nan)
    gaps = (
        chdtr(channels - 1, np.sort(chi2, axis=0)) - (np.arange(runs)[:, None, None] + 0.5) / count
    )
    variables = first | {
        "chi2": described(("run", *plane), chi2, "χ² of the best constant"),
        "mean_chi2": described(plane, np.nansum(chi2, axis=0) / count, "Mean χ²"),
        "distance": described(plane, np.fmax.reduce(np.abs(gaps)) + 0.5 / count, "KS distance"),
        "undefined": described(plane, 1 - defined / runs, "Share of runs with a NaN"),
    }
    coords = {"errors": list(FORMULAE), "quantity": list(TESTED), "channel": np.arange(channels)}
    attrs = asdict(setup) | {"subject": np.array([np.real(subject), np.imag(subject)])}
    return xr.Dataset(variables, coords, attrs | {"dof": channels - 1} | schema.stamp(KIND))


def arguments_of(experiment: xr.Dataset) -> dict[str, Any]:
    """The keyword arguments that made an experiment."""
    arguments = {name: experiment.attrs[name] for name in asdict(Setup())}
    return arguments | {"subject": complex(*experiment.attrs["subject"])}


def chi2_histograms(experiment: xr.Dataset) -> tuple[Array, dict[tuple[str, str], Array], Array]:
    """Bin edges, the density of χ² for each (errors, quantity), and the χ² law's in those bins."""
    from scipy.special import chdtr

    dof, runs = experiment.attrs["dof"], experiment.sizes["run"]
    edges = np.linspace(0, dof + 6 * np.sqrt(2 * dof), int(np.clip(runs**0.5, 20, 80)))
    densities = {
        (kind, name): np.histogram(chi2, edges)[0] / (runs * edges[1])
        for kind, each in zip(
            experiment["errors"].values, experiment["chi2"].values.swapaxes(0, 1), strict=True
        )
        for name, chi2 in zip(experiment["quantity"].values, each.T, strict=True)
    }
    return edges, densities, np.diff(chdtr(dof, edges)) / edges[1]


def failures(experiment: xr.Dataset) -> list[str]:
    """The quantities whose χ², with the errors along energy, is clearly not the χ² law's."""
    own = experiment.sel(errors="energy")
    # A distance of 0.05 is a shift of about 2.5% in χ²; chance exceeds the rest once in 1,000.
    holds = (own["distance"] < 0.05 + 1.95 / own.sizes["run"] ** 0.5) & (own["undefined"] < 0.05)
    return [str(name) for name in own["quantity"].values[~holds.values]]
