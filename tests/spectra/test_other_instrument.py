"""A reference from another detector or instrument."""

import numpy as np
import pytest
from helpers import assert_same, sigmas, source

import xtiming as xt

BANDS = [1, 2, 3, 4]


def test_cospectrum_is_free_of_dead_time():
    model = xt.DeadTime.nustar(2)
    both = xt.simulate.events(source(rms=0, rate=200), exposure=600, dt=1, dead_time=model, seed=0)
    a = both.select(where={"detector": 0})
    b = both.select(where={"detector": 1}, time_range=(3, 600))
    noise = xt.DeadTime.nustar(1)
    options = {"segment": 4, "dt": 1 / 256, "bands": BANDS, "frequencies": (1, 100), "noise": noise}
    spectra = xt.cross_spectra(a, reference=xt.Reference(b, (1, 3)), **options)
    assert spectra.attrs["n_segments"] == 149
    assert np.abs(sigmas(spectra, "real")).max() < 3
    assert (spectra.cross_noise == 0).all()
    np.testing.assert_allclose(spectra.reference_rate, spectra.rate[:2].sum(), rtol=0.02)
    with pytest.raises(ValueError, match="shares photons"):
        xt.cross_spectra(a, reference=both, **options)


@pytest.mark.parametrize("errors", ["energy", "empirical"])
def test_outside_reference_equals_a_separate_band(errors):
    model = source(lag=[0, 0.02, 0.05])
    events = xt.simulate.events(model, exposure=256, dt=1 / 16, seed=0)
    binned = xt.simulate.lightcurves(model, exposure=256, dt=1 / 16, seed=0)
    options = {"segment": 8, "dt": 1 / 16, "errors": errors}
    expected = xt.cross_spectra(binned, reference=(1, 2), **options).isel(channel=[1, 2])
    subjects = [
        events.select(where={"energy": (2, 4)}),
        xt.LightCurves(binned.rate[1:], 1 / 16, [2, 3, 4]),
    ]
    references = [events.select(where={"energy": (1, 2)}), xt.LightCurves(binned.rate[0], 1 / 16)]
    for subject in subjects:
        for reference in references:
            assert_same(
                xt.cross_spectra(subject, bands=[2, 3, 4], reference=reference, **options), expected
            )
    late = xt.LightCurves(binned.rate[0], 1 / 16, time=binned.time + 0.02)
    with pytest.raises(ValueError, match=r"offset by 0\.02 s"):
        xt.cross_spectra(subjects[1], reference=late, **options)
