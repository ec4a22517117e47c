"""Red noise from beyond the exposure, lognormal rates and independent components."""

import numpy as np
import pytest
from helpers import source
from scipy import stats

import xtiming as xt

QUIET = {"dt": 1 / 16, "noise": "none"}


def test_span_adds_slow_variations():
    """A Lorentzian of half-width w has the autocorrelation exp(−2πwt), which is not periodic."""
    model, rng = source(1, width=0.02), np.random.default_rng(0)
    for span, expected in ((None, 1), (512, np.exp(-2 * np.pi * 0.02 * 8))):
        each = [
            xt.simulate.lightcurves(model, exposure=8, span=span, seed=rng, **QUIET).rate[0]
            for _ in range(400)
        ]
        assert np.corrcoef(np.array(each)[:, [0, -1]].T)[0, 1] == pytest.approx(expected, abs=0.12)
    assert np.std(each) / 300 == pytest.approx(0.2, rel=0.1)
    with pytest.raises(ValueError, match="shorter than the exposure"):
        xt.simulate.events(model, exposure=8, dt=1, span=4)


def test_lognormal_source_follows_the_rms_flux_relation():
    model = source(1, rms=0.5, width=0.1, lognormal=True)
    rate = xt.simulate.lightcurves(model, exposure=16384, seed=0, **QUIET).rate[0]
    assert (rate.mean(), rate.std()) == pytest.approx((300, 150), rel=0.04)
    assert abs(stats.skew(np.log(rate))) < 0.1
    seconds = rate.reshape(-1, 16)
    bright = seconds.mean(1) > np.median(seconds.mean(1))
    ratios = [seconds[half].std(1).mean() / seconds[half].mean() for half in (bright, ~bright)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.05)


def test_components_vary_on_their_own():
    soft = source(rate=[3000, 1000, 0], width=0.5)
    hard = source(rate=[0, 1000, 3000], width=2, lag=[0, 0, 0.05], background=100)
    data = xt.simulate.lightcurves(soft + hard, exposure=4096, dt=1 / 16, seed=0)
    np.testing.assert_allclose(data.rate.mean(1), [3100, 2100, 3100], rtol=0.002)
    spectra = xt.cross_spectra(data, segment=16, rebin=1.2, reference=(1, 2), errors="frequency")
    truth = (soft + hard).truth(spectra)
    assert (truth.sel(quantity="modulus")[2] == 0).all()
    pulls = ((spectra.value - truth) / spectra.error).sel(quantity=["real", "power"])
    assert pulls.std() == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="same bands"):
        soft + source(2)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_stingray_reads_a_written_event_file(tmp_path):
    import stingray

    events = xt.Events([10.5, 11.5, 17.0], [1.0, 2.0, 3.0], [(10, 20)])
    path = xt.simulate.write_events(events, tmp_path / "a.evt")
    theirs = stingray.EventList.read(str(path), fmt="hea")
    np.testing.assert_array_equal(theirs.time, events.time)
    np.testing.assert_array_equal(theirs.gti, events.gti)
