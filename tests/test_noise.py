"""Noise models, filled gaps and references from another instrument."""

import numpy as np
import pytest
from helpers import assert_same, curves, poisson_times, sigmas, source

import xtiming as xt
from xtiming.stats.flags import Flag

BANDS = [1, 2, 3, 4]


def dead_events(model, rate, exposure, seed=0):
    """Steady photons through a counter, one at a time."""
    rng, kept = np.random.default_rng(seed), []
    for _ in range(model.detectors):
        busy_until = 0.0
        for time in poisson_times(rate, exposure, rng).tolist():
            live = time >= busy_until
            if live:
                kept.append(time)
            if live or model.kind == "paralysable":
                busy_until = time + model.tau
    return xt.Events(kept, rng.uniform(1, 5, len(kept)), [(0, exposure)])


@pytest.mark.parametrize(
    ("model", "rate", "exposure", "dt"),
    [
        (xt.DeadTime.rxte_pca(5), 2000, 200, 2**-10),
        (xt.DeadTime(1e-4, detectors=1), 500, 400, 2**-12),
        (xt.DeadTime.nustar(2), 300, 1000, 2**-10),
        (xt.DeadTime.nustar(1), 100, 4000, 2**-5),
    ],
)
def test_dead_time_is_removed(model, rate, exposure, dt):
    """A quarter of the events are outside the bands."""
    matrix = xt.cross_matrix(dead_events(model, rate, exposure), segment=2, dt=dt, bands=BANDS)
    ranges = [(0.125 * k / dt, 0.125 * (k + 1) / dt) for k in range(4)]
    options = {"frequencies": ranges, "errors": "frequency", "norm": "abs"}
    before, after = (matrix.xt.spectra(noise=n, **options) for n in ("poisson", model))
    for quantity in ("power", "real"):
        assert np.abs(sigmas(after, quantity)).max() < 3.3
        assert sigmas(before, quantity)[:, 0].sum() / np.sqrt(3) < -3
    assert np.sum(sigmas(before, "real") ** 2) > 10 * np.sum(sigmas(after, "real") ** 2)


@pytest.mark.parametrize("model", [xt.DeadTime(1e-3, detectors=2), xt.DeadTime.nustar(2)])
def test_simulated_dead_time_loses_the_textbook_fraction(model):
    events = xt.simulate.events(
        source(rms=0, rate=200), exposure=500, dt=1, dead_time=model, seed=0
    )
    busy = 300 * model.tau
    live = np.exp(-busy) if model.kind == "paralysable" else 1 / (1 + busy)
    assert events.n_events / 500 == pytest.approx(600 * live, rel=0.005)
    assert np.diff(events.select(where={"detector": 1}).time).min() >= model.tau
    with pytest.warns(xt.XtimingWarning, match=r"% dead time.*xt\.DeadTime"):
        xt.cross_spectra(events, segment=4)


def test_very_large_events():
    """Each leaves a 2 ms hole in the photons."""
    time, large = poisson_times(3000, 300, 1), poisson_times(10, 300, 2)
    since = time - np.r_[-1, large][np.searchsorted(large, time)]
    matrix = xt.cross_matrix(xt.Events(time[since > 2e-3], gti=[(0, 300)]), segment=1, dt=2**-13)
    options = {"frequencies": [(1, 100), (100, 300), (300, 500)], "errors": "frequency"}
    model = xt.DeadTime(1e-9, vle_rate=10, vle_tau=2e-3)
    assert np.abs(sigmas(matrix.xt.spectra(noise=model, **options), "power")).max() < 3
    assert sigmas(matrix.xt.spectra(**options), "power").max() > 10


def test_impossible_dead_time():
    matrix = xt.cross_matrix(curves(), segment=8)
    with pytest.raises(ValueError, match="cannot record"):
        matrix.xt.spectra(noise=xt.DeadTime(10))
    with pytest.raises(ValueError, match="dt >= tau"):
        xt.cross_spectra(curves(rate=0.1), segment=8, noise=xt.DeadTime(0.1))


def test_mistery_pulsar_loses_its_anticorrelation(data):
    events = xt.read_events(data / "events/mistery_psr.evt.gz")
    matrix = xt.cross_matrix(events, segment=32, dt=1 / 64, bands=[35, 160, 1200])
    # The 1.43 Hz pulse has harmonics, which are real correlations, at 2.86 and 4.29 Hz.
    ranges = [(1.6, 2.7), (3.1, 4.1), (4.5, 8), (8, 32)]
    options = {"reference": (35, 160), "frequencies": ranges, "errors": "frequency"}
    with pytest.warns(xt.XtimingWarning, match="14% dead time"):
        before = matrix.xt.spectra(**options)
    after = matrix.xt.spectra(noise=xt.DeadTime.nustar(), **options)
    assert sigmas(before, "real")[1].max() < -5
    assert np.abs(sigmas(after, "real")[1]).max() < 3


def test_fitted_noise_takes_the_cross_talk_too():
    events = dead_events(xt.DeadTime(1e-4, detectors=1), 1000, 300)
    options = {
        "frequencies": [(1, 20), (20, 40)],
        "noise": xt.FittedNoise(50, 250),
        "errors": "frequency",
    }
    direct = xt.cross_spectra(events, segment=2, dt=2**-9, bands=BANDS, **options)
    assert_same(
        direct, xt.cross_matrix(events, segment=2, dt=2**-9, bands=BANDS).xt.spectra(**options)
    )
    assert max(np.abs(sigmas(direct, name)).max() for name in ("real", "power")) < 3
    assert direct.attrs["noise"].startswith("fitted over 49.75–249.75")


def test_fitted_noise_warns():
    matrix = xt.cross_matrix(curves(rate=3000), segment=8)
    with pytest.warns(xt.XtimingWarning, match="not flat"):
        matrix.xt.spectra(noise=xt.FittedNoise(2, 8))
    with pytest.warns(xt.XtimingWarning, match="narrower"):
        matrix.xt.spectra(noise=xt.FittedNoise(7.5, 8), frequencies=(1, 5))


def test_levels_are_in_the_units_of_the_normalisation(matrix, spectra):
    leahy = matrix.xt.spectra(norm="leahy")
    assert_same(matrix.xt.spectra(norm="leahy", noise=2), leahy)
    assert_same(matrix.xt.spectra(rebin=1.9, noise=2 / spectra.rate), spectra)
    assert_same(matrix.xt.spectra(rebin=1.9, noise=spectra.noise_power), spectra)
    none = matrix.xt.spectra(noise="none")
    np.testing.assert_array_equal(none.value.sel(quantity="power"), none.raw_power)


def test_background_subtracted_rates():
    rng = np.random.default_rng(0)
    error = rng.uniform(1, 3, (2, 20000))
    rate = rng.normal([[0.5], [-0.2]], error)
    data = xt.LightCurves(rate, 1, [1, 2, 3], error=error)
    spectra = xt.cross_spectra(
        data, segment=100, frequencies=(0, 1), norm="abs", errors="frequency"
    )
    assert spectra.attrs["noise"] == "errors"
    assert np.abs(sigmas(spectra, "power")).max() < 3
    with pytest.raises(ValueError, match=r'2–3 keV is -0\.\d+ count/s. Use norm="abs"'):
        xt.cross_spectra(data, segment=100)
    with pytest.raises(ValueError, match="negative"):
        xt.cross_spectra(data, segment=100, norm="abs", noise="poisson")


def test_doubtful_noise_is_reported():
    rate = curves().rate
    with pytest.warns(xt.XtimingWarning, match="not whole counts"):
        xt.cross_spectra(xt.LightCurves(rate * 1.07, 1 / 16), segment=8)
    with pytest.warns(xt.XtimingWarning, match="errors imply 4 times"):
        xt.cross_spectra(xt.LightCurves(rate, 1 / 16, error=np.sqrt(rate * 64)), segment=8)


def test_background_restores_the_fractional_rms():
    model = source(rate=300, background=[0, 300, 900])
    data = xt.simulate.lightcurves(model, exposure=2048, dt=1 / 16, seed=0)
    options = {"segment": 16, "frequencies": (0, 4), "errors": "frequency"}
    diluted = xt.cross_spectra(data, **options).value.sel(quantity="rms")
    np.testing.assert_allclose(diluted / diluted[0], [[1], [0.5], [0.25]], rtol=0.03)
    spectra = xt.cross_spectra(data, background=model.background, **options)
    assert np.abs((spectra.value - model.truth(spectra)) / spectra.error).max() < 3


@pytest.mark.parametrize("with_errors", [False, True])
@pytest.mark.parametrize("dt", [1, 2])
def test_filled_gaps_keep_the_noise_level(with_errors, dt):
    rng = np.random.default_rng(1)
    rate = rng.poisson([[30], [80]], (2, 64000)).astype(float)
    for start in rng.integers(5, 63990, 2500):
        rate[:, start : start + rng.integers(1, 5)] = np.nan
    data = xt.LightCurves(rate, 1, error=np.sqrt(rate) if with_errors else None).fill_gaps(30)
    assert len(data.gti) == 1
    spectra = xt.cross_spectra(
        data, segment=128, dt=dt, rebin=1.5, norm="leahy", errors="frequency"
    )
    assert spectra.attrs["filled_bins"] == np.isnan(rate[0]).sum() > 5000
    assert np.abs(sigmas(spectra, "power")).max() < 3.3
    assert np.abs((spectra.raw_power - 2) / spectra.error.sel(quantity="power")).max() > 7


def test_filled_noise_is_that_of_the_interpolation_matrix():
    gaps, bins = [3, 4, 6, 15, 16, 17, 30], 16
    rate, error = np.ones(32), np.linspace(1, 2, 32)
    rate[gaps] = np.nan
    data = xt.LightCurves(rate + np.arange(32) / 9, 1, error=error).fill_gaps(3)
    good = np.flatnonzero(np.isfinite(rate))
    spread = np.array([np.interp(np.arange(32), good, unit) for unit in np.diag(error[good])])
    expected = (np.abs(np.fft.rfft(spread.reshape(-1, 2, bins))) ** 2).sum(axis=0).mean(axis=0)
    noise = xt.cross_spectra(data, segment=bins, rebin=1, norm="abs").noise_power[0]
    np.testing.assert_allclose(noise, 2 / bins * expected[1:8])
    assert len(xt.LightCurves(rate, 1).fill_gaps(2).gti) == 2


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
    spectra = xt.cross_spectra(agn(data, "0830191101"), segment=4000, reference=(0.3, 2), rebin=1.5)
    hard = spectra.isel(channel=1)
    assert (hard.flag & Flag.WEAK_SIGNAL).all()
    assert (hard.flag[hard.value.isnull().any("quantity")] > 0).all()
