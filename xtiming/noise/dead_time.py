"""What dead time does to the noise and to the signal of a detector."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, ComplexArray, FloatArray
from xtiming.fourier.frequency_bins import FrequencyRanges, sub_bin_edges_on
from xtiming.fourier.metadata import Metadata, PassSummary
from xtiming.noise.models import DeadTime

#: The aliases that are folded into the non-paralysable noise level.
_ALIASES = np.arange(-200, 201)[:, None]
#: The frequencies at which the formulae are evaluated, in each narrow bin.
_SAMPLES_PER_BIN = 2
#: Variations of the source count as changes of the rate up to this f τ.
_MAX_SLOW_F_TAU = 0.1
#: The value of τ is tested in this many frequency ranges.
_N_TEST_RANGES = 48
#: It gets a warning if it is off by this fraction, and by this many σ.
_TAU_TOLERANCE = 0.01
_TAU_SIGMAS = 4


@dataclass(frozen=True, kw_only=True)
class DeadTimeDetector:
    """A dead-time model, applied to the rates and time bins of one observation."""

    model: DeadTime
    #: The detected count/s in one detector, and in all the detectors together.
    rate: float
    total_rate: float
    #: The fractional rms by which the detected rate varies, apart from Poisson noise.
    rate_rms: float = 0.0
    dt: float
    n_bins: int

    def __post_init__(self) -> None:
        model = self.model
        if self.rate >= self._max_rate:
            raise ValueError(
                f"A {model.kind} detector with tau = {model.tau:g} s cannot record "
                f"{self.rate:.5g} count/s. Check that tau is in seconds, and give the number of "
                "detectors."
            )
        if self._is_paralysable and self.dt < model.tau:
            raise ValueError(
                f"The paralysable model needs dt >= tau; got dt = {self.dt:g} s and tau = "
                f"{model.tau:g} s. Use a longer dt."
            )

    @property
    def _is_paralysable(self) -> bool:
        return self.model.kind == "paralysable"

    @property
    def _max_rate(self) -> float:
        return float((np.exp(-1) if self._is_paralysable else 1) / self.model.tau)

    @property
    def _typical_rates(self) -> list[float]:
        """Two detected rates with the right mean and rms. Each result is averaged over them."""
        step = min(self.rate_rms * self.rate, 0.9 * self.rate, 0.9 * (self._max_rate - self.rate))
        return [self.rate - step, self.rate + step] if step else [self.rate]

    def _incident_rate(self, detected_rate: float) -> float:
        from scipy.special import lambertw

        tau = self.model.tau
        if self._is_paralysable:  # solve r = r_in exp(−r_in τ)
            return float(-lambertw(-detected_rate * tau).real / tau)
        return float(detected_rate / (1 - detected_rate * tau))

    @property
    def lost_fraction(self) -> float:
        return 1 - self.rate / self._incident_rate(self.rate)

    def leahy_level(self, frequency: FloatArray) -> FloatArray:
        """Return L(f), the Leahy noise level of all events."""
        levels = [rate * self._steady_level(rate, frequency) for rate in self._typical_rates]
        return np.mean(levels, axis=0) / self.rate

    def _steady_level(self, rate: float, frequency: FloatArray) -> FloatArray:
        model = self.model
        tau = model.tau
        if self._is_paralysable:  # Zhang et al. (1995), eq. 24
            ripple = (1 - 1 / self.n_bins) * tau / self.dt * np.cos(2 * np.pi * frequency * self.dt)
            level = 2 - rate * tau * (4 - 2 * tau / self.dt + 2 * ripple)
        else:
            level = _nonparalysable_level(frequency, self._incident_rate(rate), tau, self.dt)
        vle_window = model.vle_tau * np.sinc(frequency * model.vle_tau)
        return level + 2 * rate * model.vle_rate * vle_window**2

    def signal_gain(self, frequency: FloatArray) -> ComplexArray:
        """Return h(f), the detected over the incident fractional amplitude.

        With x = r_in (exp(iωτ) − 1) / (iω), a steady rate has h = 1 − x in a paralysable detector,
        and h = 1 / (1 + x) in the other kind. This is for the exp(+iωt) transform.
        """
        tau = self.model.tau
        window = tau * np.sinc(frequency * tau) * np.exp(1j * np.pi * frequency * tau)
        incident_rates = []
        absolute_gains = []
        for rate in self._typical_rates:
            incident = self._incident_rate(rate)
            x = incident * window
            h = 1 - x if self._is_paralysable else 1 / (1 + x)
            incident_rates.append(incident)
            absolute_gains.append(rate / incident * h)
        return np.mean(absolute_gains, axis=0) * np.mean(incident_rates) / self.rate

    def mean_gain(self, bins: FrequencyRanges) -> ComplexArray:
        """Return h(f), averaged over each narrow bin."""
        return bins.average_function(self.signal_gain, _SAMPLES_PER_BIN)

    def cross_talk(
        self, summary: PassSummary, bins: FrequencyRanges, n_samples: int = _SAMPLES_PER_BIN
    ) -> FloatArray:
        """Return (L − 2) / μ_total per narrow bin: the factor on μ_n μ_m in the noise matrix."""
        level = bins.average_function(self.leahy_level, n_samples)
        return (level - 2) * summary.white_noise_shape(bins) / self.total_rate


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockDetectors:
    """A detector at the rate of each block. Its results are (frequency bin, block)."""

    mean: DeadTimeDetector
    #: Each block's rate over the mean rate. It is zero for a block without counts.
    relative_rates: FloatArray

    @property
    def model(self) -> DeadTime:
        return self.mean.model

    def _evaluate(self, function: Callable[[DeadTimeDetector], Array], if_empty: Array) -> Array:
        # Counts are whole numbers, so many short blocks have the same rate.
        factors, factor_of_block = np.unique(self.relative_rates, return_inverse=True)
        results = []
        for factor in factors:
            detector = replace(
                self.mean, rate=factor * self.mean.rate, total_rate=factor * self.mean.total_rate
            )
            results.append(function(detector) if factor > 0 else if_empty)
        return np.transpose(results)[:, factor_of_block]

    def mean_gain(self, bins: FrequencyRanges) -> ComplexArray:
        return self._evaluate(lambda detector: detector.mean_gain(bins), np.ones(len(bins)))

    def cross_talk(self, summary: PassSummary, bins: FrequencyRanges) -> FloatArray:
        return self._evaluate(
            lambda detector: detector.cross_talk(summary, bins), np.zeros(len(bins))
        )


def _nonparalysable_level(
    frequency: FloatArray, incident_rate: float, tau: float, dt: float
) -> FloatArray:
    """Return the Leahy power of a renewal process, with the aliases that time bins fold in."""
    omega = 2 * np.pi * np.abs(frequency + _ALIASES / dt)
    c = 1 - np.cos(omega * tau)
    s = np.sin(omega * tau)
    q = omega / incident_rate
    deficit = 2 * (c + q * s) / (c**2 + (s + q) ** 2)
    weight = (np.sin(np.pi * frequency * dt) / (omega * dt / 2)) ** 2
    # All the weights add up to one. The aliases that are left out are taken to be like the last.
    mean_deficit = np.sum(deficit * weight, axis=0) + deficit[-1] * (1 - weight.sum(axis=0))
    return 2 - 2 * mean_deficit


def make_detector(
    model: DeadTime, summary: PassSummary, total_power: FloatArray
) -> DeadTimeDetector:
    """Apply a model to the data. `total_power` is that of all the bands, on the summary's grid."""
    steady = _steady_detector(model, summary.metadata)
    return replace(steady, rate_rms=_measure_rate_rms(steady, summary, total_power))


def _steady_detector(model: DeadTime, metadata: Metadata) -> DeadTimeDetector:
    n_detectors = model.detectors or metadata.detectors
    if not n_detectors:
        raise ValueError(
            "The observations have different numbers of detectors. Analyse them separately, or "
            "give DeadTime(detectors=...)."
        )
    total_rate = float(model.total_rate or metadata.total_rate)
    return DeadTimeDetector(
        model=model,
        rate=total_rate / n_detectors,
        total_rate=total_rate,
        dt=metadata.dt,
        n_bins=metadata.n_bins,
    )


def _measure_rate_rms(
    steady: DeadTimeDetector, summary: PassSummary, total_power: FloatArray
) -> float:
    """Return the fractional rms of the detected rate: between the segments, and inside them."""
    grid = summary.grid
    rate = summary.rate.sum()
    variance = summary.metadata.segment_rate_rms**2
    edges = sub_bin_edges_on(grid)
    slow_edges = edges[edges * steady.model.tau < _MAX_SLOW_F_TAU * grid.segment]
    bins = FrequencyRanges.from_edges(slow_edges, grid.segment)
    if len(bins) == 0 or not rate > 0:
        return float(np.sqrt(variance))
    power = grid.average(total_power, bins)
    poisson_noise = grid.average(summary.counting_noise.sum(axis=1), bins)

    def excess_variance(assumed_rms: float) -> float:
        detector = replace(steady, rate_rms=assumed_rms)
        noise = poisson_noise + detector.cross_talk(summary, bins, n_samples=1) * rate**2
        return float((power - noise) @ bins.bandwidth / rate**2)

    excess = excess_variance(0)
    error = np.sqrt(np.sum(power**2 * bins.n_harmonics) / summary.metadata.n_segments)
    if excess > 3 * error / (grid.segment * rate**2):
        variance += excess
        # Variations lower the noise in proportion to their variance, which hides a part of it.
        hidden_fraction = (excess_variance(np.sqrt(variance)) - excess) / variance
        variance /= 1 - np.clip(hidden_fraction, -0.5, 0.5)
    return float(np.sqrt(variance))


def warn_if_model_is_doubtful(detector: DeadTimeDetector, summary: PassSummary) -> None:
    """Warn if the data break an assumption of the dead-time correction."""
    if summary.metadata.noise_spread > 0.1**2:
        warn(
            "These data were rescaled from different rates, but the dead-time model uses one rate "
            "for all of them. Analyse the observations separately."
        )
    if not detector.model.signal:
        return
    if detector.lost_fraction > 0.5:
        warn(
            f"Dead time takes {detector.lost_fraction:.0%} of the events. The correction of the "
            "signal is first order, so with over half lost, lags and rms may be off by more than "
            "10%. Check tau and detectors, and test the result on "
            "xt.simulate.events(dead_time=...)."
        )
    fraction_in_bands = summary.rate.sum() / detector.total_rate
    if fraction_in_bands < 0.5 and detector.lost_fraction > 0.02:
        warn(
            f"The bands hold {fraction_in_bands:.0%} of the events that cause dead time. The "
            "correction of the signal assumes that the other events vary in the same way. Give "
            "bands that cover all energies."
        )


def _measure_tau_offset(
    detector: DeadTimeDetector, summary: PassSummary, total_power: FloatArray
) -> float:
    """Return the fraction by which the high frequencies ask for a longer τ; 0 if it is not clear.

    The power above the noise is fitted as a change of τ, plus smooth source power that cannot be
    negative. Ranges that stay far above that fit hold a QPO or a pulse, and are left out.
    """
    from scipy.optimize import nnls

    grid = summary.grid
    lowest = min(_MAX_SLOW_F_TAU / detector.model.tau * grid.segment, grid.stop[-1] / 2)
    even_edges = np.linspace(max(lowest, grid.first[0]), grid.stop[-1], _N_TEST_RANGES + 1)
    edges = np.unique(grid.edges[np.searchsorted(grid.edges, even_edges)])
    bins = FrequencyRanges.from_edges(edges, grid.segment)
    if len(bins) < _N_TEST_RANGES / 4:
        return 0.0

    noise, slope = _total_noise_and_slope(detector, summary, bins)
    power = grid.average(total_power, bins)
    error = np.maximum(power, noise) / np.sqrt(bins.n_harmonics * summary.metadata.n_segments)
    half_widths = bins.frequency[0] * 3.0 ** np.arange(-1, 6)
    source_shapes = noise.mean() / (1 + (bins.frequency[:, None] / half_widths) ** 2)
    # Each coefficient is positive, so τ gets one column for each direction.
    design = np.column_stack([slope, -slope, source_shapes]) / error[:, None]
    excess = (power - noise) / error

    is_used = np.ones(len(bins), bool)
    while True:
        coefficients, misfit = nnls(design[is_used], excess[is_used], maxiter=1000)
        residuals = np.where(is_used, excess - design @ coefficients, 0)
        if residuals.max() < _TAU_SIGMAS or is_used.mean() < 2 / 3:
            break
        is_used[np.argmax(residuals)] = False
    _, misfit_with_fixed_tau = nnls(design[is_used, 2:], excess[is_used], maxiter=1000)

    improvement = misfit_with_fixed_tau**2 - misfit**2
    is_clear = improvement > _TAU_SIGMAS**2 * max(misfit**2 / is_used.sum(), 1)
    return float(coefficients[0] - coefficients[1]) if is_clear else 0.0


def _total_noise_and_slope(
    detector: DeadTimeDetector, summary: PassSummary, bins: FrequencyRanges
) -> tuple[FloatArray, FloatArray]:
    """Return the noise Z of the sum of all the bands, and dZ / d ln τ."""
    step = 1e-3
    shorter = replace(detector, model=replace(detector.model, tau=detector.model.tau * (1 - step)))
    cross_talk = detector.cross_talk(summary, bins)
    slope = (cross_talk - shorter.cross_talk(summary, bins)) / step
    poisson_noise = summary.grid.average(summary.counting_noise.sum(axis=1), bins)
    rate = summary.rate.sum()
    return poisson_noise + cross_talk * rate**2, slope * rate**2


def warn_if_tau_is_off(
    detector: DeadTimeDetector,
    summary: PassSummary,
    total_power: FloatArray,
    ranges: FrequencyRanges,
) -> None:
    """Warn if the data ask for another τ, and that would change the power in these ranges."""
    offset = _measure_tau_offset(detector, summary, total_power)
    if abs(offset) < _TAU_TOLERANCE:
        return
    _, slope = _total_noise_and_slope(detector, summary, ranges)
    n = ranges.n_harmonics * summary.metadata.n_segments
    change = offset * slope / summary.grid.average(total_power, ranges)
    if n @ change**2 > 1:
        tau = detector.model.tau
        warn(
            f"The power at high frequencies does not follow a dead time of {tau:.4g} s. What is "
            "left of its noise can look like QPOs, and it biases fits. Check the number of "
            f"detectors, or use xt.DeadTime with a tau of about {tau * np.exp(offset):.3g} s."
        )


def level_changes(model: DeadTime, metadata: Metadata, frequency: FloatArray) -> FloatArray:
    """Return a few shapes that add up to the change of L(f), for any τ within several per cent."""
    steady = _steady_detector(model, metadata)
    changes = [np.zeros(len(frequency))]
    for factor in (0.94, 0.97, 1.03, 1.06):
        with suppress(ValueError):  # the rate or the time bins may not allow a longer τ
            other = replace(steady, model=replace(model, tau=model.tau * factor))
            changes.append(other.leahy_level(frequency) - steady.leahy_level(frequency))
    _, sizes, shapes = np.linalg.svd(changes, full_matrices=False)
    return np.asarray(sizes[:, None] * shapes)[:3]
