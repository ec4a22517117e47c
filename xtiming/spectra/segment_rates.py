"""The segments that a pass would use, and their rates."""

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._typing import Physical
from xtiming.fourier.segments import Plan, plan_pass
from xtiming.io.inputs import DataLike, observations
from xtiming.spectra import schema
from xtiming.spectra.schema import described


def segments(
    data: DataLike, *, segment: Physical, dt: Physical = None, bands: Physical = None
) -> xr.Dataset:
    """The segments that `cross_matrix` would use with the same arguments, and their rates.

    Derive one label a segment from it, and pass those as ``blocks=``. For four levels of flux::

        total = xt.segments(data, segment=16).rate.sum("channel")
        labels = np.digitize(total, np.quantile(total, [0.25, 0.5, 0.75]))

    Returns
    -------
    xarray.Dataset
        `rate` in count/s, along segment and channel, with each segment's `start` in seconds and
        the index of its `observation`. Times count from the epoch of the first observation.
    """
    return segment_rates(plan_pass(observations(data), segment, dt, bands))


def segment_rates(plan: Plan) -> xr.Dataset:
    """See `segments`."""
    require_memory(
        16 * plan.n_segments * plan.channels,
        f"A table of {plan.n_segments:,} segments and {plan.channels} bands",
        "Use a longer segment or fewer bands.",
    )
    counts = [piece.binners[0].counts(piece.starts[0]) for piece in plan.pieces if len(piece)]
    rate = described(
        ("segment", "channel"), np.concatenate(counts) / plan.segment, "Rate", "ct / s"
    )
    coords = schema.band_coordinates(plan.bands) | {
        "segment": np.arange(plan.n_segments),
        "start": described("segment", plan.starts, "Start", "s"),
        "observation": described("segment", plan.observation_numbers, "Index of the observation"),
    }
    attrs = {"segment": plan.segment, "dt": plan.dt} | schema.stamp("segments")
    return xr.Dataset({"rate": rate}, coords, attrs)
