"""1ES 1927+654, with and without a signal."""

import pytest

import xtiming as xt
from xtiming.stats.detection import Flag


def agn(data, obsid):
    files = [data / f"1es1927-xmm/PN_{obsid}_{band}_20s.lc" for band in ("0.3-2.0", "2.0-10.0")]
    return xt.read_lightcurves(files, [0.3, 2, 10]).fill_gaps(100)


def test_1es_1927_shows_its_qpo(data):
    spectra = xt.cross_spectra(agn(data, "0931791401"), segment=5400, rebin=1, errors="frequency")
    hard = spectra.isel(channel=1).sel(quantity="power", frequency=slice(1e-3, 2e-2))
    assert spectra.attrs["filled_bins"] == 1
    assert hard.value.idxmax() == pytest.approx(2.3e-3, abs=2e-4)
    assert hard.value.max() > 4 * hard.noise_power.mean()


def test_1es_1927_without_signal_is_flagged(data):
    curves, options = agn(data, "0830191101"), {"reference": (0.3, 2), "rebin": 1.5}
    with pytest.warns(xt.XtimingWarning, match="leak"):  # the soft band drifts
        spectra = xt.cross_spectra(curves, segment=4000, **options)
    hard = spectra.isel(channel=1)
    assert (hard.flag & Flag.WEAK_SIGNAL).all()
    assert (hard.flag[hard.value.isnull().any("quantity")] > 0).all()
