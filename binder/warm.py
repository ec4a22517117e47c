"""Compile the kernels that the notebooks use, and build Matplotlib's font cache."""

import io
import tempfile
from pathlib import Path

import xtiming as xt

source = xt.simulate.Source([1, 2, 3], 100, lambda f: xt.simulate.lorentzian(f, 1))
events = xt.simulate.events(source, exposure=64, dt=1 / 8, seed=0)
with tempfile.TemporaryDirectory() as folder:
    from_file = xt.read_events(xt.simulate.write_events(events, Path(folder, "warm.evt")))
    xt.cross_matrix(from_file, segment=4, dt=1 / 8)
xt.cross_matrix(events, segment=4, dt=1 / 8)
one, other = (events.select(where={"energy": band}) for band in ((1, 2), (2, 3)))
spectra = xt.cross_spectra(one, reference=other, segment=4, dt=1 / 8, errors="empirical")
spectra.xt.figure(frequency=1).savefig(io.BytesIO(), format="png")
