"""segment="whole", against a direct Fourier sum and against segments of one length."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from helpers import assert_same, source

import xtiming as xt

LENGTHS = (700, 431, 160)
RANGES = [0, 0.004, 0.02, 0.1, 0.3]


def model(rate=300, **options):
    return source(3, rate, width=0.05, lag=[0, 0.2, 0.4], **options)


def observations(lengths=LENGTHS, rates=(300, 300, 300), **options):
    return [
        xt.simulate.lightcurves(model(rate, **options), exposure=length, dt=1, seed=seed)
        for seed, (length, rate) in enumerate(zip(lengths, rates, strict=True))
    ]


def whole(data, **options):
    return xt.cross_spectra(data, segment="whole", **options)


def test_every_fourier_frequency_of_every_stretch_counts_once():
    data = observations()
    found = whole(data, frequencies=RANGES, reference=(1, 2), norm="abs")
    frequency = np.concatenate([np.fft.rfftfreq(length) for length in LENGTHS])
    S = np.hstack([np.fft.rfft(one.rate) * np.sqrt(2 / one.exposure) for one in data])
    noise = np.concatenate(
        [np.full(n // 2 + 1, 2 * one.rate[2].mean()) for n, one in zip(LENGTHS, data, strict=True)]
    )
    for index in range(4):
        one = found.isel(frequency=index, channel=2)
        inside = (frequency >= one.frequency_low.item()) & (frequency < one.frequency_high.item())
        G = np.mean(S[2, inside].conj() * S[0, inside])
        expected = {
            "real": G.real,
            "time_lag": np.angle(G) / (2 * np.pi * frequency[inside].mean()),
            "power": np.mean(np.abs(S[2, inside]) ** 2 - noise[inside]),
        }
        np.testing.assert_allclose(one.value.sel(quantity=list(expected)), list(expected.values()))
        assert one.n_averaged == inside.sum()
        assert one.frequency == pytest.approx(frequency[inside].mean())
    assert (found.n_segments, found.exposure, found.exposure_lost) == (3, sum(LENGTHS), 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"detrend": "ends", "norm": "leahy", "lag_frequency": "weighted"},
        {"remove_subject": True, "background": [5, 10, 20], "errors": "frequency"},
        {"flat": True, "bands": [1, 3, 4], "noise": 2 / 300},
        {"rescale": True},
        {"rescale": True, "background": [5, 10, 20], "reference": (1, 3)},
    ],
)
def test_equal_stretches_give_what_their_common_length_gives(options):
    rates = (300, 100, 500, 300) if "rescale" in options else (300,) * 4
    data = observations((256,) * 4, rates)
    expected = xt.cross_spectra(data, segment=256, frequencies=RANGES, **options)
    rtol = 1e-3 if "noise" in options else 1e-8  # a level is relative to each stretch's own rate
    assert_same(whole(data, frequencies=RANGES, **options), expected, rtol)


def test_events_with_gaps_and_dead_time():
    dead_time = xt.DeadTime(2e-4)
    events = xt.simulate.events(model(), exposure=900, dt=1, seed=0, dead_time=dead_time)
    data = events.select(gti=[(0, 400), (410.5, 700.7), (800, 805)])
    options = {"frequencies": (0.02, 0.2), "noise": dead_time, "bands": [1, 2, 3, 4]}
    found = whole(data, dt=0.5, **options)
    assert (found.segment_lengths, found.exposure_lost) == ("400.0 290.0", pytest.approx(5.2))
    sigmas = (found.value - model().truth(found)) / found.error_frequency
    assert np.abs(sigmas.sel(quantity=["rms", "time_lag"])).max() < 3


def test_a_reference_from_another_instrument():
    data = observations()
    subjects = [xt.LightCurves(one.rate[1:], 1, [2, 3, 4]) for one in data]
    references = [xt.LightCurves(one.rate[0], 1, [1, 2]) for one in data]
    for options in ({}, {"rescale": True}):
        expected = whole(data, reference=(1, 2), frequencies=RANGES, **options).isel(channel=[1, 2])
        found = whole(subjects, reference=references, frequencies=RANGES, **options)
        np.testing.assert_allclose(found.value, expected.value)


def test_a_range_is_normalised_by_the_stretches_that_reach_it():
    data = observations((4000, 200, 200), (300, 400, 400))
    found = whole(data, frequencies=(0.0002, 0.003))
    np.testing.assert_allclose(found.value, whole(data[0], frequencies=(0.0002, 0.003)).value)


def test_each_observation_gets_its_own_background():
    data = observations(background=100)[:2] + observations(background=300)[2:]
    regions = [
        xt.LightCurves(np.full((3, length), level), 1, [1, 2, 3, 4])
        for length, level in zip(LENGTHS, (100, 100, 300), strict=True)
    ]
    found = whole(data, frequencies=(0.02, 0.3), background=xt.Background(regions), rescale=True)
    assert found.background_rate == pytest.approx(3 * np.average([100, 100, 300], weights=LENGTHS))
    np.testing.assert_allclose(found.rate, 300, rtol=0.01)


def test_results_are_stored_drawn_fitted_and_exported(tmp_path):
    whole(observations(), rebin=1.3, detrend="ends").to_netcdf(tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc")
    assert np.isfinite(found.xt.intervals().upper.sel(quantity="power")).all()
    assert len(found.xt.figure(["power", "time_lag"], energy=3.5).axes) == 2
    np.testing.assert_array_equal(found.xt.to_table(energy=3.5)["frequency"], found.frequency)
    header = fits.getheader(found.xt.to_xspec(tmp_path / "x", "power", energy=3.5)[1], 1)
    assert (header["NSEGMENT"], header["SEGMENT"]) == (3, 700)

    shape = xt.Lorentzian(0, 0.2, 0.1, fixed={"centre": True})
    fit = found.xt.fit(shape, "power", energy=3.5, intrinsic=False)
    assert abs(fit.parameters["width"] - 0.1) < 3 * fit.errors["width"] < 0.05
    assert found.xt.find_qpos(3.5, draws=499, intrinsic=False)["false_alarm"][0] > 0.01


@pytest.mark.filterwarnings("ignore:1 flagged points", "ignore:Some points have N < 40")
@pytest.mark.parametrize("quantity", ["power", "time_lag"])
def test_a_model_is_averaged_over_the_frequencies_of_all_the_stretches(quantity):
    def power(frequency, scale=1.0):
        return scale * 1e-3 / (frequency + 0.002)

    steep = xt.simulate.Source([1, 2, 3], 1e4, power, rms=1, lag=[0, 0.1])
    data = [xt.simulate.lightcurves(steep, exposure=n, dt=1, seed=n) for n in (700, 520, 480, 160)]
    found = whole(data, rebin=1.3, reference=(1, 2))
    function = power if quantity == "power" else lambda frequency, scale=1.0: 0.1 * scale
    fit = found.xt.fit(function, quantity, energy=2.5, limits=(0, 0.05), intrinsic=False)
    predicted = fit.predict({"scale": 1}).value.sel(quantity=quantity).squeeze()
    truth = steep.truth(found).sel(quantity=quantity, channel=1)
    np.testing.assert_allclose(
        predicted[:10], truth[:10], rtol=1e-6 if quantity == "power" else 0.04
    )


def test_doubtful_stacks_are_reported():
    with pytest.warns(xt.XtimingWarning, match="observations differ.*rescale=True"):
        whole(observations(rates=(300, 100, 300)), frequencies=(0.02, 0.3))
    with pytest.warns(xt.XtimingWarning, match="Only the longer stretches"):
        whole(observations((2000, *[100] * 30), [300] * 31), frequencies=(0.0005, 0.012))
    with pytest.warns(xt.XtimingWarning, match="includes all of observation 1"):
        whole(observations((200, 10), (300, 300)), frequencies=(0.02, 0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "jackknife"}, "needs segments of one length"),
        ({"blocks": 2}, "blocks cannot be used"),
        ({"dt": 100}, "needs a good stretch of 16 time bins"),
    ],
)
def test_what_needs_equal_segments_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        whole(observations(), **options)
    with pytest.raises(ValueError, match=r"only xt\.cross_spectra"):
        xt.cross_matrix(observations(), segment="whole")


def test_a_stack_of_1es_1927_loses_no_time(agn):
    bands = ((0.3, 2.0), (2.0, 10.0))
    data = [agn(name, bands) for name in ("0830191101", "0831790301", "0931791401")]
    options = {
        "detrend": "ends",
        "rescale": True,
        "reference": (0.3, 2),
        "frequencies": (1e-3, 3e-3),
    }
    with pytest.warns(xt.XtimingWarning, match="In 2–10 keV, observation 0 .* is so faint"):
        found = whole(data, **options)
    lags = [
        each.sel(quantity="time_lag", channel=1) for each in (found, whole(data[1:], **options))
    ]
    assert lags[1].error.item() < lags[0].error.item() / 2
    assert found.exposure > 0.99 * sum(one.exposure for one in data) > 85e3
    assert found.obs_id == "0830191101, 0831790301, 0931791401"


def test_a_reference_that_shares_little_time_is_reported():
    rate = observations()[0].rate
    subject = xt.LightCurves(rate[1:], 1, [2, 3, 4])
    reference = xt.LightCurves(rate[0, :200], 1, [1, 2])
    with pytest.warns(xt.XtimingWarning, match="shares only 200 s of the 700 s"):
        whole(subject, reference=reference, frequencies=(0.02, 0.3))
