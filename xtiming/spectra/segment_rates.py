"""The segments that a pass would use, and their rates."""

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming.fourier.segments import PassPlan
from xtiming.spectra import schema
from xtiming.spectra.schema import described


def segment_rates(plan: PassPlan) -> xr.Dataset:
    """See `segments`."""
    require_memory(
        16 * plan.n_segments * plan.n_channels,
        f"A table of {plan.n_segments:,} segments and {plan.n_channels} bands",
        "Use a longer segment or fewer bands.",
    )
    counts = [
        piece.binners[0].segment_counts(piece.starts[0]) for piece in plan.batches if len(piece)
    ]
    rate = described(
        ("segment", "channel"), np.concatenate(counts) / plan.segment, "Rate", "ct / s"
    )
    coords = schema.band_coordinates(plan.bands) | {
        "segment": np.arange(plan.n_segments),
        "start": described("segment", plan.starts, "Start", "s"),
        "observation": described("segment", plan.observation_index, "Index of the observation"),
    }
    attrs = {"segment": plan.segment, "dt": plan.dt} | schema.stamp("segments")
    return xr.Dataset({"rate": rate}, coords, attrs)
