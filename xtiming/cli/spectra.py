"""`xtiming demo` and `xtiming spectra`: print a table, and write the spectra and a figure."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from xtiming._observed import unwrap
from xtiming.check.summary import Summary, make_summary
from xtiming.cli.files import read_data
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.io.output import refuse_existing, unused_paths, write_files
from xtiming.noise.models import DeadTime, DeadTimeKind, FittedNoise, NoiseLike
from xtiming.simulate import example
from xtiming.simulate.examples import EXAMPLE_SETTINGS
from xtiming.spectra.dataset import read_bands, read_metadata, read_ranges
from xtiming.stats.detection import Flag, describe_flags


def run_summary(args: argparse.Namespace) -> int:
    """Summarise the example or the user's files, and return the exit status."""
    data_path, figure_path = _output_paths(args)
    summary = _summarise_example() if args.command == "demo" else _summarise_files(args)
    print(text_table(summary))

    from xtiming.viz.figures.summary import summary_figure  # slow, so it comes after the table

    writers: dict[Path, Callable[[Path], object]] = {
        data_path: summary.spectra.to_netcdf,
        figure_path: summary_figure(summary).savefig,
    }
    write_files(writers, overwrite=args.overwrite)
    print(f"\nWrote {data_path} and {figure_path}.")
    return 0


def _output_paths(args: argparse.Namespace) -> list[Path]:
    stem = args.output or f"xtiming-{args.command}"
    if args.output is None and not args.overwrite:
        return unused_paths(stem, ".nc", ".pdf")
    paths = [Path(stem.removesuffix(".nc") + suffix) for suffix in (".nc", ".pdf")]
    if not args.overwrite:
        refuse_existing(paths, "pass --overwrite")
    return paths


def _summarise_example() -> Summary:
    data = example()
    print(data)
    return make_summary(unwrap(data), **EXAMPLE_SETTINGS, frequencies=[(0.1, 1), (4, 16)])


def _summarise_files(args: argparse.Namespace) -> Summary:
    noise = _noise_model(args)
    data, bands = read_data(args)
    print(data)
    segment, dt = choose_segment_and_dt(unwrap(data), args.segment, args.dt)
    return make_summary(
        unwrap(data),
        segment=segment,
        dt=dt,
        bands=bands,
        detrend=args.detrend,
        reference=None if args.reference is None else tuple(args.reference),
        frequencies=args.frequencies,
        norm=args.norm,
        noise=noise,
    )


def _noise_model(args: argparse.Namespace) -> NoiseLike:
    if args.dead_time is None:
        if args.detectors is not None or args.paralysable:
            raise ValueError("--detectors and --paralysable need --dead-time.")
        return FittedNoise(*args.fitted_noise) if args.fitted_noise else args.noise
    if args.paralysable and isinstance(args.dead_time, str):
        raise ValueError(f"--dead-time {args.dead_time} sets the kind itself. Drop --paralysable.")
    if args.dead_time == "rxte":
        if args.detectors is None:
            raise ValueError("--dead-time rxte needs --detectors, the number of PCUs that were on.")
        return DeadTime.rxte_pca(args.detectors)
    if args.dead_time == "nustar":
        return DeadTime.nustar(args.detectors)
    kind: DeadTimeKind = "paralysable" if args.paralysable else "nonparalysable"
    return DeadTime(args.dead_time, detectors=args.detectors, kind=kind)


def text_table(summary: Summary) -> str:
    """Write the spectra against energy as text, with one table per frequency range."""
    spectra = summary.spectra.sel(quantity=summary.quantities)
    metadata = read_metadata(spectra)
    bands = read_bands(spectra)
    ranges = read_ranges(spectra)
    lines = [
        f"\n{metadata.n_segments} segments of {metadata.segment:g} s, dt = {metadata.dt:g} s: "
        f"{metadata.exposure:g} s used, {metadata.exposure_lost:g} s lost.",
        f"Reference {metadata.reference}; noise: {metadata.noise}; "
        f"{metadata.error_kind.description}.",
    ]
    column_names = [
        "time lag (s)" if name == "time_lag" else f"{name} ({metadata.norm})"
        for name in summary.quantities
    ]
    header = f"{'band':>22}" + "".join(f"{name:^28}" for name in column_names) + "flag"

    for index, reason in enumerate(summary.reasons):
        one_range = spectra.isel(frequency=index)
        n = int(one_range["n_averaged"])
        title = f"{ranges.low[index]:.4g}–{ranges.high[index]:.4g} Hz, N = {n}"
        lines += ["", f"{title}: {reason}" if reason else title, header]
        values = one_range["value"].values
        errors = one_range["error"].values
        for channel, flag in enumerate(one_range["flag"].values):
            pairs = zip(values[channel], errors[channel], strict=True)
            cells = "".join(f"{value:14.5g} ± {error:<11.3g}" for value, error in pairs)
            lines.append(f"{bands.describe(channel):>22}{cells}{flag or ''}".rstrip())

    all_flags = np.bitwise_or.reduce(spectra["flag"].values, axis=None)
    lines += [f"Flag {int(bit)}: {describe_flags(bit)}." for bit in Flag if all_flags & bit]
    return "\n".join(lines)
