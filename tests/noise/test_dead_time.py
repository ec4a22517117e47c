"""Dead time, against photons put through a counter."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import assert_same, curves, dead_events, poisson_times, sigmas, source

import xtiming as xt

BANDS = [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("model", "rate", "exposure", "dt"),
    [
        (xt.DeadTime.rxte_pca(5), 2000, 200, 2**-10),
        (xt.DeadTime(1e-4, detectors=1), 500, 400, 2**-12),
        (xt.DeadTime.nustar(2), 300, 1000, 2**-10),
        (xt.DeadTime.nustar(1), 100, 4000, 2**-5),
    ],
)
@pytest.mark.filterwarnings("ignore:The power lies")  # with Poisson noise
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
    matrix = xt.cross_matrix(events, segment=32, dt=1 / 256, bands=[35, 160, 1200])
    # The 1.43 Hz pulse has harmonics, which are real correlations, at 2.86 and 4.29 Hz.
    ranges = [(1.6, 2.7), (3.1, 4.1), (4.5, 8), (8, 32), (32, 64), (64, 128)]
    options = {"reference": (35, 160), "frequencies": ranges, "errors": "frequency"}
    with pytest.warns(xt.XtimingWarning, match="14% dead time"):
        before = matrix.xt.spectra(**options)
    after = matrix.xt.spectra(noise=xt.DeadTime.nustar(), **options)
    assert sigmas(before, "real")[1].max() < -5
    # The source's own variability leaves a correlation that falls with frequency. At the mean rate
    # of this strongly pulsed source, the model would leave -5σ at 64–128 Hz.
    assert np.all(np.diff(after.value.sel(quantity="real")[1]) < 0)
    assert sigmas(after, "real")[1].min() > -3
    assert np.abs(sigmas(after, "real")[1, -2:]).max() < 3


#: Counters that lose 30% of 6,000 count/s, shared between two detectors.
COUNTERS = [
    xt.DeadTime(0.3 / 0.7 / 3000, detectors=2, kind="nonparalysable"),
    xt.DeadTime(-np.log(0.7) / 3000, detectors=2),
]
VARYING = source(rate=2000, width=8, rms=[0.2, 0.25, 0.3], lag=[0, 0.004, 0.012])
SIGNAL = {"segment": 4, "dt": 1 / 256, "bands": BANDS, "frequencies": [(1, 8), (8, 24)]}


@cache
def observed(model):
    """The same seed gives the same variations, with dead time and without."""
    return xt.simulate.events(VARYING, exposure=750, dt=1 / 256, dead_time=model, seed=0)


def ratios(spectra, truth):
    """Of the hardest band's lag, and of every band's rms and covariance, in each range."""
    ratio = spectra.value / truth.value
    return ratio.sel(quantity="time_lag")[-1], ratio.sel(quantity=["rms", "covariance"])


@pytest.mark.parametrize("model", COUNTERS, ids=lambda model: model.kind)
def test_signal_is_restored(model):
    options = SIGNAL | {"reference": (1, 2)}
    truth = xt.cross_spectra(observed(None), **options)
    spectra = xt.cross_spectra(observed(model), noise=model, **options)
    assert spectra.attrs["signal_corrected"]
    for ratio in ratios(spectra, truth):
        np.testing.assert_allclose(ratio, 1, atol=0.08)
    plain = xt.cross_spectra(observed(model), noise=replace(model, signal=False), **options)
    lag, amplitudes = ratios(plain, truth)
    assert lag.min() > 1.2
    assert amplitudes.max() < 0.9


@pytest.mark.parametrize("binned", [False, True])
def test_both_sides_of_a_cospectrum_are_restored(binned):
    model, one = COUNTERS[0], replace(COUNTERS[0], detectors=1)
    subject, other = (observed(model).select(where={"detector": d}) for d in (0, 1))
    other = xt.bin_events(other, dt=1 / 256, bands=BANDS) if binned else other
    spectra = xt.cross_spectra(subject, reference=xt.Reference(other, (2, 3)), noise=one, **SIGNAL)
    truth = xt.cross_spectra(observed(None), reference=(2, 3), **SIGNAL)
    pulls = ((spectra.value - truth.value) / spectra.error).sel(quantity=["real", "phase"])
    assert np.abs(pulls).max() < 3.5
    assert (spectra.error / spectra.value).sel(quantity="real").max() < 0.07
    assert spectra.attrs["reference"] == "Simulation, 2–3 keV"


@pytest.mark.parametrize("options", [{}, {"reference": (1, 3), "remove_subject": True}])
def test_every_way_of_pairing_is_corrected_alike(options):
    model, ranges = COUNTERS[1], SIGNAL["frequencies"]
    matrix = xt.cross_matrix(observed(model), **SIGNAL)
    spectra = matrix.xt.spectra(frequencies=ranges, noise=model, **options)
    assert_same(xt.cross_spectra(observed(model), noise=model, **SIGNAL | options), spectra)
    wider = matrix.xt.regroup([1, 2, 4]).xt.spectra(
        frequencies=ranges, noise=model, errors="frequency"
    )
    assert_same(
        matrix.xt.spectra(frequencies=ranges, noise=model, subject=(2, 4)), wider.isel(channel=[1])
    )
    measured = xt.cross_spectra(
        observed(model), noise=model, errors="empirical", **SIGNAL | options
    )
    ratio = (measured.error / spectra.error_frequency).sel(quantity=["real", "phase", "power"])
    np.testing.assert_allclose(ratio, 1, atol=0.06)


def test_channel_covariance_is_corrected():
    model, options = COUNTERS[0], {"frequencies": (1, 8), "reference": (3, 4)}
    matrix = xt.cross_matrix(observed(model), **SIGNAL)
    spectra = matrix.xt.spectra(noise=model, **options)
    covariance = matrix.xt.error_covariance(noise=model, **options)
    m = spectra.isel(frequency=0)
    expected = (m.raw_power * m.reference_power - m.raw_real**2 - m.raw_imag**2) / m.n_averaged
    np.testing.assert_allclose(np.diag(covariance.covariance_real[0])[:2], expected[:2], rtol=0.05)
    uncorrected = matrix.xt.error_covariance(**options)
    with pytest.raises(ValueError, match="another noise="):
        spectra.xt.fit(lambda e, a: a, "imag", limits=(1, 3), covariance=uncorrected)


@pytest.mark.parametrize("model", COUNTERS, ids=lambda model: model.kind)
@pytest.mark.parametrize("width", [0.002, 0.3])
@pytest.mark.filterwarnings("ignore:.*good time with no event")  # where the rate is clipped
def test_noise_of_a_variable_source(model, width):
    """30% rms, slower than a segment or faster. The level at the mean rate is 2% too high."""
    slow = source(1, 6000, width, rms=0.3)
    with warnings.catch_warnings(action="ignore"):  # the rate is clipped at zero
        events = xt.simulate.events(slow, exposure=1000, dt=1 / 8, dead_time=model, seed=1)
    spectra = xt.cross_spectra(
        events, segment=4, dt=1 / 1024, bands=[1, 2], frequencies=(200, 512), noise=model
    )
    assert abs(sigmas(spectra.xt.errors("frequency"), "power")) < 3
    assert spectra.error_frequency.sel(quantity="power") < 0.003 * spectra.noise_power


def test_doubtful_corrections_are_reported():
    events = observed(COUNTERS[0])
    with pytest.warns(xt.XtimingWarning, match="bands hold 3.% of the events"):
        xt.cross_spectra(events, noise=COUNTERS[0], **SIGNAL | {"bands": [1, 2]})
    with pytest.warns(xt.XtimingWarning, match="takes 6.% of the events"):
        xt.cross_spectra(events, noise=replace(COUNTERS[0], detectors=1, tau=1.5e-4), **SIGNAL)


@pytest.mark.parametrize("kind", ["nonparalysable", "paralysable"])
def test_signal_is_restored_where_dead_time_also_turns_its_phase(kind):
    """At 200 Hz, a quarter of a period is about one dead time."""
    model = xt.DeadTime(1e-3, detectors=16, kind=kind)
    qpo = xt.simulate.Source(
        BANDS, 1600, lambda f: xt.simulate.lorentzian(f, 2, 200), rms=0.25, lag=[0, 1e-3, 2e-3]
    )
    options = {
        "segment": 1,
        "dt": 1e-3,
        "bands": BANDS,
        "frequencies": (197, 203),
        "reference": (1, 2),
    }
    every, recorded = (
        xt.simulate.events(qpo, exposure=400, dt=2e-4, dead_time=own, seed=0)
        for own in (None, model)
    )
    truth = xt.cross_spectra(every, **options)
    for signal, close in ((True, True), (False, False)):
        spectra = xt.cross_spectra(recorded, noise=replace(model, signal=signal), **options)
        assert np.allclose((spectra.value / truth.value).sel(quantity="rms"), 1, atol=0.03) == close
        assert (
            np.allclose((spectra.value - truth.value).sel(quantity="phase"), 0, atol=0.05) == close
        )


@cache
def steady_matrix():
    events = dead_events(xt.DeadTime(2.4e-3, detectors=1, kind="nonparalysable"), 100, 2000)
    return xt.cross_matrix(events, segment=1, dt=1 / 2048, bands=2)


@pytest.mark.parametrize("tau", [2.3e-3, 2.5e-3])
def test_a_tau_that_is_a_few_per_cent_off_is_reported(tau):
    with pytest.warns(xt.XtimingWarning, match="does not follow a dead time") as caught:
        steady_matrix().xt.spectra(noise=xt.DeadTime(tau, kind="nonparalysable"))
    advised = float(str(caught[0].message).split()[-2])
    assert advised == pytest.approx(2.4e-3, rel=0.01)
    steady_matrix().xt.spectra(noise=xt.DeadTime(advised, kind="nonparalysable"))


@pytest.mark.parametrize(("centre", "width"), [(400, 5), (300, 30), (0, 200)])
def test_power_at_high_frequencies_is_not_blamed_on_tau(centre, width):
    model = xt.DeadTime(2.5e-3, detectors=1, kind="nonparalysable")
    fast = xt.simulate.Source(
        [1, 2], 100, lambda f: xt.simulate.lorentzian(f, width, centre), rms=0.3
    )
    events = xt.simulate.events(fast, exposure=500, dt=1 / 2048, dead_time=model, seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        xt.cross_spectra(events, segment=1, dt=1 / 2048, bands=1, noise=model)
    assert caught == []


@pytest.mark.filterwarnings("ignore:The power at high frequencies")
@pytest.mark.parametrize("tau", [2.3e-3, 2.5e-3])
def test_the_ripples_of_a_wrong_tau_are_not_qpos(tau):
    noise = xt.DeadTime(tau, kind="nonparalysable")
    spectra = steady_matrix().xt.regroup(2).xt.spectra(rebin=1.05, noise=noise)
    assert spectra.xt.find_qpos(draws=500)["false_alarm"][0] > 0.05


@pytest.mark.filterwarnings("ignore:1 of the 21,553 segments")
def test_the_real_pulsar_has_no_qpos_from_dead_time(data):
    events = xt.read_events(data / "events/mistery_psr.evt.gz")
    options = {"segment": 1, "dt": 1 / 2048, "bands": 1, "rebin": 1.05}
    with pytest.warns(xt.XtimingWarning, match=r"a tau of about 0\.002(3[7-9]|4)"):
        spectra = xt.cross_spectra(events, noise=xt.DeadTime.nustar(), **options)
    assert spectra.xt.find_qpos(limits=(20, 1024), draws=500)["false_alarm"][0] > 0.05
