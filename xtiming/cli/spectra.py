"""The spectra that `xtiming demo` and `xtiming spectra` compute and print."""

import argparse

import numpy as np

import xtiming as xt
from xtiming._observed import unwrap
from xtiming.check.summary import Summary, summarised
from xtiming.cli.files import read
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.noise.models import DeadTimeKind, NoiseLike
from xtiming.simulate.examples import EXAMPLE_SETTINGS
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.stats.detection import Flag, describe_flags


def demo_summary() -> Summary:
    print(data := xt.example())
    return summarised(unwrap(data), EXAMPLE_SETTINGS, None, [(0.1, 1), (4, 16)], "frac", "auto")


def _noise(args: argparse.Namespace) -> NoiseLike:
    if args.dead_time is None:
        if args.detectors is not None or args.paralysable:
            raise ValueError("--detectors and --paralysable need --dead-time.")
        return xt.FittedNoise(*args.fitted_noise) if args.fitted_noise else args.noise
    if args.paralysable and isinstance(args.dead_time, str):
        raise ValueError(f"--dead-time {args.dead_time} has a kind of its own. Drop --paralysable.")
    if args.dead_time == "rxte":
        if args.detectors is None:
            raise ValueError("--dead-time rxte needs --detectors, the number of PCUs that were on.")
        return xt.DeadTime.rxte_pca(args.detectors)
    if args.dead_time == "nustar":
        return xt.DeadTime.nustar(args.detectors)
    kind: DeadTimeKind = "paralysable" if args.paralysable else "nonparalysable"
    return xt.DeadTime(args.dead_time, detectors=args.detectors, kind=kind)


def file_summary(args: argparse.Namespace) -> Summary:
    noise, (data, bands) = _noise(args), read(args)
    print(data)
    segment, step = choose_segment_and_dt(unwrap(data), args.segment, args.dt)
    passing = {"segment": segment, "dt": step, "bands": bands, "detrend": args.detrend}
    reference = args.reference and tuple(args.reference)
    return summarised(unwrap(data), passing, reference, args.frequencies, args.norm, noise)


def text_table(summary: Summary) -> str:
    spectra, names = summary.spectra, summary.quantities
    attrs, bands, ranges = spectra.attrs, read_bands(spectra), read_ranges(spectra)
    lines = [
        f"\n{attrs['n_segments']} segments of {attrs['segment']:g} s, dt = {attrs['dt']:g} s: "
        f"{attrs['exposure']:g} s used, {attrs['exposure_lost']:g} s lost.",
        f"Reference {attrs['reference']}; noise: {attrs['noise']}; errors along {attrs['errors']}.",
    ]
    chosen = spectra.sel(quantity=names)
    heads = [
        "time lag (s)" if name == "time_lag" else f"{name} ({attrs['norm']})" for name in names
    ]
    for at, reason in enumerate(summary.reasons):
        own = chosen.isel(frequency=at)
        lines.append(
            f"\n{ranges.low[at]:.4g}–{ranges.high[at]:.4g} Hz, N = {int(own['n_averaged'])}"
            + f": {reason}" * bool(reason)
        )
        lines.append(f"{'band':>22}{heads[0]:^28}{heads[1]:^28}flag")
        rows = zip(own["value"].values, own["error"].values, own["flag"].values, strict=True)
        for channel, (values, errors, flag) in enumerate(rows):
            cells = "".join(f"{v:14.5g} ± {e:<11.3g}" for v, e in zip(values, errors, strict=True))
            lines.append(f"{bands.describe(channel):>22}{cells}{flag or ''}".rstrip())
    present = np.bitwise_or.reduce(spectra["flag"].values, axis=None)
    lines += [f"Flag {int(bit)}: {describe_flags(bit)}." for bit in Flag if present & bit]
    return "\n".join(lines)
