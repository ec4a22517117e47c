"""From mean products to spectra: the last steps, which both routes share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import choice
from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands
from xtiming.data.units import as_array
from xtiming.fourier.grid import Ranges
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.noise import Products, check_noise, levels_for
from xtiming.spectra.result import bias_attrs, spectra_dataset
from xtiming.stats.bias import Bias
from xtiming.stats.errors import ERROR_AXES
from xtiming.stats.moments import NORMS, Moments, amplitude_scale
from xtiming.stats.noise import NoiseLevels


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of an estimate, checked."""

    norm: str
    errors: str
    bias: str | Bias
    noise: Any
    background: Physical = None
    remove_subject: bool = False

    def __post_init__(self) -> None:
        choice(self.norm, NORMS, "norm")
        choice(self.errors, ERROR_AXES, "errors")
        check_noise(self.noise)
        self.attrs()

    def attrs(self) -> dict[str, Any]:
        bias = self.bias if isinstance(self.bias, Bias) else Bias(self.bias)
        return {"norm": self.norm, "errors": self.errors, **bias_attrs(bias)}


@dataclass(frozen=True, eq=False)
class Outside:
    """A reference from another instrument, after the pass."""

    summary: PassSummary
    noise: Any
    background: Physical


@dataclass(frozen=True, eq=False)
class Summed:
    """One subject band, made of the channels where `members` is 1, and its power in each bin."""

    band: Bands
    members: Array
    power: Array


def background_rates(background: Physical, channels: int) -> Array:
    """One background rate a channel."""
    if background is None:
        return np.zeros(channels)
    rates = np.atleast_1d(as_array(background, "1/s", "background"))
    if rates.shape != (channels,) or not np.all((rates >= 0) & np.isfinite(rates)):
        raise ValueError(
            f"background must be {channels} rates in count/s, one a channel and none negative; "
            f"got {background!r:.80}."
        )
    return rates


def assemble(
    products: Products,
    summary: PassSummary,
    bands: Bands,
    ranges: Ranges,
    reference: tuple[Array, str],
    settings: Settings,
    *,
    rebin: float | None,
    outside: Outside | None = None,
    scatter: Array | None = None,
    summed: Summed | None = None,
) -> xr.Dataset:
    """Subtract the noise, normalise and estimate. `reference` is weights and a description."""
    weights, description = reference
    cross, power, reference_power = products.averaged(ranges)
    rate = summary.rate - background_rates(settings.background, len(bands))
    if outside is None:
        reference_rate = np.asarray(weights @ rate)
    else:
        reference_rate = np.asarray(outside.summary.rate - background_rates(outside.background, 1))[
            0
        ]
    if not products.reference_power.any():
        raise ValueError(
            f"The reference ({description}) is empty: it holds no counts, or none that vary, in "
            "the segments used. Choose a reference with counts."
        )
    if summed is None:
        _require_positive_rates(rate, power, reference_rate, bands, settings.norm)
    scale = amplitude_scale(rate, settings.norm)
    levels, model = levels_for(settings.noise, summary, products, weights, ranges, scale)
    attrs = summary.facts | settings.attrs() | {"reference": description, "noise": model}
    attrs["background_rate"] = float(np.sum(summary.rate - rate))
    if outside is not None:
        alone = products.reference_power[:, None]
        own, attrs["reference_noise_model"] = levels_for(
            outside.noise,
            outside.summary,
            Products(products.grid, alone, alone, products.reference_power),
            np.ones(1),
            ranges,
            amplitude_scale(reference_rate[None], settings.norm),
        )
        levels = NoiseLevels(levels.subject, np.zeros_like(levels.subject), own.reference)
        attrs["reference_inputs"] = outside.summary.facts["inputs"]
    if summed is not None:
        if settings.remove_subject:
            raise ValueError("Give subject or remove_subject, not both.")
        # The band's own power and noise are those of a reference made of its channels.
        as_reference = replace(products, reference_power=summed.power)
        own, _ = levels_for(settings.noise, summary, as_reference, summed.members, ranges, scale)
        members, bands = summed.members[None], summed.band
        cross, power = members @ cross, products.grid.average(summed.power, ranges)[None]
        levels = NoiseLevels(own.reference[None], members @ levels.cross, levels.reference)
        weights, rate = members @ weights / members.sum(), members @ rate
        _require_positive_rates(rate, power, reference_rate, bands, settings.norm)
    n = summary.facts["n_segments"] * ranges.count
    moments = Moments(
        cross, power, reference_power, levels.cross, levels.subject, levels.reference, n
    )
    if settings.remove_subject:
        if np.count_nonzero(weights) < 2 or scatter is not None:
            raise ValueError(
                "remove_subject needs a reference of two or more of the data's own channels, and "
                "errors from a formula. Widen the reference, or leave remove_subject out."
            )
        moments = moments.without_subject(weights[:, None])
        reference_rate = reference_rate - weights * rate
        attrs |= {"reference": f"{description}, without the subject", "remove_subject": 1}
    if rebin is not None:
        attrs["rebin"] = float(rebin)
    return spectra_dataset(
        moments,
        bands,
        ranges,
        rate=rate,
        reference_rate=np.asarray(reference_rate),
        weights=weights,
        scatter=scatter,
        attrs=attrs,
    )


def _require_positive_rates(
    rate: Array, power: Array, reference_rate: Array, bands: Bands, norm: str
) -> None:
    wrong = np.flatnonzero((rate <= 0) & np.any(power > 0, axis=1))
    if norm != "abs" and (len(wrong) or reference_rate <= 0):
        band = f"the band {bands.text(wrong[0])}" if len(wrong) else "the reference"
        mean = rate[wrong[0]] if len(wrong) else reference_rate
        raise ValueError(
            f"norm={norm!r} divides by mean source rates, and that of {band} is {mean:.4g} "
            'count/s. Use norm="abs", or wider bands.'
        )
