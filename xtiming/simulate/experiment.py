"""The Monte Carlo experiment of Ingram (2019), section 3."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import check_choice
from xtiming._progress import progress
from xtiming._typing import ComplexArray, FloatArray
from xtiming.simulate.observe import Seed, complex_normal
from xtiming.spectra.dataset import kind_attrs, make_variable
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import Bias, Estimate, flat_estimate

#: The `xtiming_kind` of the result.
EXPERIMENT = "experiment"
TESTED_QUANTITIES = ("real", "imag", "modulus", "phase", "rms")
TESTED_ERRORS = ("energy", "frequency")
#: Runs are simulated in batches of about this many random numbers.
_NUMBERS_PER_BATCH = 2**19


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The parameters of eq. 23 and 24. See `paper_experiment`."""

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
        for name, count in (("channels", self.channels), ("n", self.n)):
            if not isinstance(count, Integral) or count < 2:
                raise ValueError(f"{name} must be a whole number from 2 upwards; got {count!r}.")
        if not 0 <= self.gamma <= 1:
            raise ValueError(f"gamma must be from 0 to 1; got {self.gamma}.")
        if not (self.subject_noise > 0 and self.reference_noise >= 0):
            raise ValueError(
                "subject_noise must be above zero, and reference_noise must not be negative."
            )


def paper_experiment(
    runs: int = 50_000,
    *,
    reference: Literal["separate", "sum"] = "separate",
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

    The defaults are the paper's values, and the estimates come from the same code that real data
    pass through. ``.xt.figure()`` draws the result as the paper does, and ``.xt.explore()`` lets
    you vary it.

    Parameters
    ----------
    runs : int
        The number of simulated data sets.
    reference : {"separate", "sum"}
        Whether the reference is a separate band, or the sum of all the channels.
    channels : int
        The number of channels in each data set.
    n : int
        N, the number of realisations that are averaged.
    gamma : float
        The intrinsic coherence γ (not γ²).
    subject : complex
        The Fourier amplitude S of each channel.
    subject_noise : float
        The noise power of each channel.
    reference_amplitude : float
        The Fourier amplitude R of a separate reference.
    reference_noise : float
        The noise power of a separate reference.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.Dataset
        `chi2` along run, errors and quantity, and its `mean_chi2`. `distance` is the
        Kolmogorov–Smirnov distance from the χ² distribution with ``channels - 1`` degrees of
        freedom. `undefined` is the fraction of runs with a NaN. `value`, `error` and `best_fit`
        are those of the first run.

    References
    ----------
    Ingram A., 2019, MNRAS, 489, 3927, eq. 23 and 24.

    Examples
    --------
    The errors along energy give a χ² near its 49 degrees of freedom. The usual ones do not:

    >>> result = xt.simulate.paper_experiment(500, seed=0)
    >>> result.mean_chi2.sel(quantity="modulus").round().values
    array([49., 19.])
    """
    from scipy.special import chdtr

    setup = Setup(
        channels=channels,
        n=n,
        gamma=gamma,
        subject=subject,
        subject_noise=subject_noise,
        reference=reference,
        reference_amplitude=reference_amplitude,
        reference_noise=reference_noise,
    )
    if not isinstance(runs, Integral) or runs < 1:
        raise ValueError(f"runs must be a whole number from 1 upwards; got {runs!r}.")
    require_memory(400 * runs + 64 * channels**2, "The experiment", "Use fewer runs or channels.")

    chi2_batches = []
    variables: dict[str, Any] = {}
    for result in _simulate_batches(setup, runs, np.random.default_rng(seed)):
        values = np.array([result.values[name] for name in TESTED_QUANTITIES])
        errors_by_kind = [ERROR_FORMULAE[kind](result) for kind in TESTED_ERRORS]
        errors = np.array([[each[name] for name in TESTED_QUANTITIES] for each in errors_by_kind])
        best_fit = np.empty(errors.shape[:-1])  # as (errors, quantity, run)
        chi2 = np.empty(errors.shape[:-1])
        for index, name in enumerate(TESTED_QUANTITIES):
            best_fit[:, index], chi2[:, index] = fit_constant(values[index], errors[:, index], name)
        chi2_batches.append(np.moveaxis(chi2, -1, 0))
        if not variables:  # keep the first run
            variables["value"] = (("quantity", "channel"), values[:, 0].copy())
            variables["error"] = (("errors", "quantity", "channel"), errors[:, :, 0].copy())
            variables["best_fit"] = (("errors", "quantity"), best_fit[:, :, 0])

    all_chi2 = np.concatenate(chi2_batches)
    n_defined = np.isfinite(all_chi2).sum(axis=0)
    divisor = np.where(n_defined > 0, n_defined, np.nan)
    expected_cdf = chdtr(channels - 1, np.sort(all_chi2, axis=0))
    observed_cdf = (np.arange(runs)[:, None, None] + 0.5) / divisor
    distance = np.fmax.reduce(np.abs(expected_cdf - observed_cdf)) + 0.5 / divisor

    dims = ("errors", "quantity")
    variables |= {
        "chi2": make_variable(("run", *dims), all_chi2, "χ² of the best constant"),
        "mean_chi2": make_variable(dims, np.nansum(all_chi2, axis=0) / divisor, "Mean χ²"),
        "distance": make_variable(dims, distance, "KS distance"),
        "undefined": make_variable(dims, 1 - n_defined / runs, "Fraction of runs with a NaN"),
    }
    coords = {
        "errors": list(TESTED_ERRORS),
        "quantity": list(TESTED_QUANTITIES),
        "channel": np.arange(channels),
    }
    attrs = asdict(setup) | kind_attrs(EXPERIMENT)
    attrs["subject"] = np.array([np.real(subject), np.imag(subject)])  # netCDF has no complex type
    attrs["dof"] = channels - 1
    return xr.Dataset(variables, coords, attrs)


def _simulate_batches(setup: Setup, runs: int, rng: np.random.Generator) -> Iterator[Estimate]:
    batch_size = max(_NUMBERS_PER_BATCH // (setup.channels + 2) ** 2, 1)
    with progress(runs, "runs") as advance:
        for done in range(0, runs, batch_size):
            moments = draw_moments(setup, min(batch_size, runs - done), rng)
            yield flat_estimate(moments, Bias())
            advance(len(moments.power))


def _draw_seed_vectors(rng: np.random.Generator, runs: int, count: int, n: int) -> ComplexArray:
    """Draw `count` vectors per run that stand for vectors of `n` complex normal numbers.

    Only their inner products are needed. The rows of Bartlett's triangular factor of a Wishart
    matrix have the same inner products, in distribution, and are much shorter.
    """
    length = min(count, n)
    vectors = np.zeros((runs, count, length), complex)
    rows, columns = np.tril_indices(count, -1, length)
    vectors[:, rows, columns] = complex_normal(rng, runs, len(rows))
    diagonal = np.arange(length)
    vectors[:, diagonal, diagonal] = np.sqrt(rng.gamma(n - diagonal, size=(runs, length)))
    return vectors


def draw_moments(setup: Setup, runs: int, rng: np.random.Generator) -> Moments:
    """Draw the averaged cross-spectra and powers, as (run, channel)."""
    seeds = _draw_seed_vectors(rng, runs, setup.channels + 2, setup.n)
    X = seeds[:, :1]
    A = seeds[:, 1:2]

    # Eq. 24. Its Y and B are both independent from channel to channel, so one seed serves for both.
    S = seeds[:, 2:]
    S *= np.sqrt(abs(setup.subject) ** 2 * (1 - setup.gamma**2) + setup.subject_noise)
    S += setup.subject * setup.gamma * X

    if setup.reference == "sum":
        R = S.sum(axis=1, keepdims=True)
        cross_noise = setup.subject_noise
        reference_noise = setup.channels * setup.subject_noise
    else:
        R = setup.reference_amplitude * X + np.sqrt(setup.reference_noise) * A  # eq. 23
        cross_noise = 0.0
        reference_noise = setup.reference_noise

    # np.vecdot conjugates its first argument.
    return Moments(
        raw_cross=np.vecdot(R, S) / setup.n,
        power=(np.vecdot(S, S) / setup.n).real,
        reference_power=(np.vecdot(R, R) / setup.n).real,
        cross_noise=np.asarray(cross_noise),
        noise=np.asarray(setup.subject_noise),
        reference_noise=np.asarray(reference_noise),
        n=np.asarray(setup.n),
    )


def fit_constant(
    values: FloatArray, errors: FloatArray, quantity: str
) -> tuple[FloatArray, FloatArray]:
    """Fit a constant along the last axis, and return it with its χ²."""
    offset = np.zeros(1)
    if quantity == "phase":  # measure from the mean direction, so that nothing wraps round
        offset = np.angle(np.exp(1j * values).sum(axis=-1, keepdims=True))
        values = (values - offset + np.pi) % (2 * np.pi) - np.pi
    best = np.sum(values / errors**2, axis=-1, keepdims=True)
    best /= np.sum(errors**-2.0, axis=-1, keepdims=True)
    chi2 = np.sum(((values - best) / errors) ** 2, axis=-1)
    return (best + offset)[..., 0], chi2


def experiment_arguments(experiment: xr.Dataset) -> dict[str, Any]:
    """Return the keyword arguments that made an experiment."""
    arguments = {name: experiment.attrs[name] for name in asdict(Setup())}
    return arguments | {"subject": complex(*experiment.attrs["subject"])}


class Chi2Histograms(NamedTuple):
    """Probability densities of χ², in bins with these `edges`."""

    edges: FloatArray
    #: By (errors, quantity).
    measured: dict[tuple[str, str], FloatArray]
    expected: FloatArray


def chi2_histograms(experiment: xr.Dataset) -> Chi2Histograms:
    """Make histograms of an experiment's χ², with the χ² distribution to compare them with."""
    from scipy.special import chdtr

    dof = experiment.attrs["dof"]
    runs = experiment.sizes["run"]
    edges = np.linspace(0, dof + 6 * np.sqrt(2 * dof), int(np.clip(runs**0.5, 20, 80)))
    bin_width = edges[1]
    measured = {}
    for row, kind in enumerate(experiment["errors"].values):
        for column, quantity in enumerate(experiment["quantity"].values):
            counts, _ = np.histogram(experiment["chi2"].values[:, row, column], edges)
            measured[kind, quantity] = counts / (runs * bin_width)
    return Chi2Histograms(edges, measured, np.diff(chdtr(dof, edges)) / bin_width)


def failed_quantities(experiment: xr.Dataset) -> list[str]:
    """Return the quantities for which the errors along energy clearly give the wrong χ²."""
    result = experiment.sel(errors="energy")
    # A distance of 0.05 is a shift of about 2.5% in χ². Chance exceeds the second term once in
    # 1,000 experiments.
    largest_distance = 0.05 + 1.95 / result.sizes["run"] ** 0.5
    is_good = (result["distance"] < largest_distance) & (result["undefined"] < 0.05)
    return [str(name) for name in result["quantity"].values[~is_good.values]]
