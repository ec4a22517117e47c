"""`.xt.find_qpos`: search a power spectrum, and tabulate what is found."""

from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Norm, Physical
from xtiming.data.units import as_count, as_ranges
from xtiming.fit.continuum import FEWEST_BINS, Powers, Spectrum
from xtiming.fit.qpo_scan import QUALITIES, SURE, Candidate, search
from xtiming.fit.scoring import inverse
from xtiming.fit.wishart import POOR_FIT_P, power_spectrum_p_value
from xtiming.spectra.dataset import SpectraMetadata
from xtiming.spectra.error_bars import find_edits, read_errors
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection

_METHOD = ".xt.find_qpos"


def _powers(selection: Selection, limits: Physical) -> Powers:
    spectra, bins = selection.spectra, selection.point_bins
    if selection.axis != "frequency" or len(selection.curve_bins) > 1:
        raise ValueError(
            f"{_METHOD} searches one channel against frequency. Choose one with energy=, or sum "
            "several with matrix.xt.spectra(subject=(low, high), rebin=1.05)."
        )
    if find_edits(spectra).has_custom_values:
        raise ValueError(
            f"{_METHOD} works from the measured powers, and these spectra hold values of your own. "
            "Call it on the unedited spectra."
        )
    power, noise, n = (selection.get(x)[0] for x in ("raw_power", "noise_power", "n_averaged"))
    if not selection.metadata.error_kind.is_ingram2019:  # the scatter was measured
        errors = read_errors(spectra, SpectraMetadata.from_attrs(spectra.attrs).error_kind)
        n = (power / errors[0, :, list(spectra["quantity"].values).index("power")]) ** 2
    used = np.isfinite(selection.get("value", "power")[0]) & (power > 0) & np.isfinite(n)
    if limits is not None:
        used &= bins.centres_in(as_ranges(limits, "Hz", "limits"))
    if used.sum() < FEWEST_BINS or np.any(bins.low[1:] < bins.high[:-1] * (1 - 1e-9)):
        raise ValueError(
            f"{_METHOD} needs {FEWEST_BINS} frequency bins or more that have power and do not "
            f"overlap; these spectra give {used.sum()}. Make them with rebin=1.05, or widen limits."
        )
    return Powers(power[used], noise[used], n[used], bins.low[used], bins.high[used])


def _table(model: Spectrum, found: list[Candidate], draws: int, norm: Norm) -> Any:
    from astropy.table import Table

    model, best = model.fitted()
    first, (centre, log_quality, log_variance) = 1 + len(model.knots), model.lines.T
    covariance, loose = inverse(best.fisher, ~best.at_bound)
    unknown = (loose | best.at_bound | (not best.converged))[first:].reshape(-1, 3).T
    own = np.diagonal(covariance)[first:].reshape(-1, 3).T
    mixed = np.diagonal(covariance, 1)[first::3]
    width, rms = centre / np.exp(log_quality), np.exp(log_variance / 2)
    of_width = width**2 * (own[0] / centre**2 + own[1] - 2 * mixed / centre)
    errors = np.where(unknown, np.nan, np.sqrt([own[0], of_width.clip(0), rms**2 * own[2] / 4]))
    table, matched = Table(), np.array([one.matched for one in found])
    columns = {
        "frequency": (centre, "Hz"),
        "width": (width, "Hz"),
        "rms": (rms, unit_of("rms", norm)),
    }
    for (name, (value, unit)), error in zip(columns.items(), errors, strict=True):
        for key, values, digits in ((name, value, ".5g"), (f"{name}_error", error, ".2g")):
            table[key] = values
            table[key].unit, table[key].format = unit or None, digits
    table["false_alarm"], table["is_bound"] = (matched + 1) / (draws + 1), matched == 0
    table["false_alarm"].format = ".2g"
    table["is_bound"].description = "No simulation matched it, so false_alarm is an upper bound"
    return table[np.lexsort((-np.array([one.score for one in found]), matched))]


def find_qpos(selection: Selection, limits: Physical, draws: int, seed: int) -> Any:
    """See `Accessor.find_qpos`."""
    from threadpoolctl import threadpool_limits

    data, draws = _powers(selection, limits), as_count(draws, "draws")
    with threadpool_limits(1):
        model, found = search(data.merged(1 / (4 * max(QUALITIES))), draws, seed)
        table = _table(model.on(data), found, draws, selection.spectra.attrs["norm"])
    chance = power_spectrum_p_value(model.data.power / model.mean, model.data.n, model.absorbed)
    table.meta.update(null_probability=chance, knots=len(model.knots), draws=draws)
    if chance < POOR_FIT_P:
        warn(
            f"The continuum fits badly (null probability {chance:.1g}), so false alarms are "
            "likelier than stated. Narrow the search with limits=; if the source is not "
            'stationary, make the spectra with errors="jackknife".'
        )
    bins = np.interp(table["frequency"], data.frequency, data.high - data.low)
    coarse = (table["width"] < bins) & (bins > 1.5 / selection.spectra.attrs["segment"])
    if np.any(coarse := coarse & (table["false_alarm"] < SURE)):
        warn(
            f"The QPO at {table['frequency'][coarse][0]:.3g} Hz is narrower than its bin, so its "
            "frequency and width are poorly known. Make the spectra with a smaller rebin."
        )
    return table
