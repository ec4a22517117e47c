"""The search for QPOs. Its false alarms are counted by the calibration command."""

import numpy as np
import pytest
from drawn import drawn_power, harmonics, line

import xtiming as xt

BROAD = 0.2**2 * line(2048, 0, 0.02) + 0.1**2 * line(2048, 0, 0.3)


def search(power, n=40, seed=0, noise=0.02, rebin=1, **options):
    spectra = drawn_power(np.random.default_rng(seed), power, noise, n, rebin)
    return spectra.xt.find_qpos(draws=2000, intrinsic=False, **options)


@pytest.mark.parametrize("rebin", [1, 1.05])
def test_a_qpo_and_its_harmonic_are_found_in_order(rebin):
    truth = np.array([[0.05, 0.006, 0.08], [0.1, 0.012, 0.04]])
    found = search(BROAD + sum(r**2 * line(2048, c, w) for c, w, r in truth), rebin=rebin)
    assert list(found["is_bound"]) == [True, True]
    np.testing.assert_allclose(found["false_alarm"], 1 / 2001)
    for name, value in zip(("frequency", "width", "rms"), truth.T, strict=True):
        assert np.all(np.abs(found[name] - value) < 3 * found[f"{name}_error"])
        assert np.all(found[f"{name}_error"] < 0.3 * value)


@pytest.mark.monte_carlo
@pytest.mark.filterwarnings("ignore:The peaks at")  # one run has a false alarm beside the QPO
def test_errors_match_the_scatter():
    power = 0.003 / harmonics(512) + 0.1**2 * line(512, 0.1, 0.015)
    rows = [search(power, 20, seed)[0] for seed in range(60)]
    for name, value in {"frequency": 0.1, "width": 0.015, "rms": 0.1}.items():
        pulls = [(row[name] - value) / row[f"{name}_error"] for row in rows]
        assert np.std(pulls) == pytest.approx(1, abs=0.3), name


@pytest.mark.filterwarnings("ignore:The power falls")  # one segment shows its slope poorly
def test_a_broad_qpo_is_not_swallowed_by_the_continuum():
    power = 0.002 / harmonics(1024) + 0.12**2 * line(1024, 0.05, 0.015)
    rows = [search(power, 1, seed)[0] for seed in range(12)]
    assert (
        np.mean([r["false_alarm"] < 0.01 and abs(r["frequency"] - 0.05) < 0.01 for r in rows]) > 0.6
    )


@pytest.mark.parametrize(("power", "n"), [(BROAD, 1000), (0 * BROAD, 1), (BROAD, 5)])
def test_without_a_qpo_the_best_candidate_is_not_significant(power, n):
    (row,) = search(power, n, seed=1)
    assert row["false_alarm"] > 0.02
    assert not row["is_bound"]


def test_limits_choose_the_frequencies():
    found = search(BROAD + 0.08**2 * line(2048, 0.05, 0.006), limits=(0.1, 0.5))
    assert found["false_alarm"][0] > 0.01


def test_a_bad_continuum_and_coarse_bins_are_reported():
    ragged = BROAD * np.random.default_rng(0).lognormal(0, 0.5, len(BROAD))
    with pytest.warns(xt.XtimingWarning) as caught:
        search(ragged, 200)
    assert any("continuum fits badly" in str(one.message) for one in caught)
    with pytest.warns(xt.XtimingWarning, match="narrower than its bin"):
        search(BROAD + 0.1**2 * line(2048, 0.1, 0.002), rebin=1.15)


def test_mistakes(spectra, matrix):
    with pytest.raises(ValueError, match="Choose one with energy="):
        spectra.xt.find_qpos()
    with pytest.raises(ValueError, match=r"rebin=1\.05, or widen"):
        spectra.xt.find_qpos(3, limits=(1, 2))
    with pytest.raises(TypeError, match=r"Call \.xt\.spectra"):
        matrix.xt.find_qpos()


def test_the_example(matrix):
    (row,) = matrix.xt.spectra(subject=(2, 10), rebin=1.05).xt.find_qpos()
    assert row["frequency"] == pytest.approx(1.1, abs=0.05)


def test_1es_1927(agn):
    def search(observation):
        data = agn(observation)
        return xt.cross_spectra(data, segment=data.longest_stretch, rebin=1).xt.find_qpos()

    (row,) = search("0931791401")
    assert (row["frequency"], row["rms"]) == pytest.approx((2.21e-3, 0.15), rel=0.05)
    assert row["false_alarm"] < 1e-3
    assert search("0830191101")["false_alarm"].min() > 0.1


@pytest.mark.parametrize("limits", [(0.1455, 0.1545), (0.148, 0.152)])
def test_a_strong_qpo_is_found_inside_narrow_limits(limits):
    power = 0.1**2 * line(4096, 0.15, 0.001)
    row = search(power, 32, limits=limits)[0]
    assert row["false_alarm"] < 0.001
    assert abs(row["frequency"] - 0.15) < 3 * row["frequency_error"] < 0.0005


def test_a_broad_hump_is_not_a_qpo():
    power = BROAD + 0.15**2 * line(2048, 0.05, 0.05)
    for seed in range(4):
        assert search(power, 200, seed, noise=0.002, rebin=1.05)["false_alarm"][0] > 0.01
    (row,) = search(power + 0.03**2 * line(2048, 0.15, 0.01), 200, noise=0.002, rebin=1.05)
    assert row["frequency"] == pytest.approx(0.15, rel=0.01)


def test_a_qpo_that_drifts_is_reported():
    drifting = np.mean(
        [line(2048, centre, 0.002) for centre in np.linspace(0.09, 0.11, 30)], axis=0
    )
    with pytest.warns(xt.XtimingWarning) as caught:
        assert len(search(BROAD + 0.1**2 * drifting, 60)) > 1
    assert any("one QPO whose frequency drifts" in str(one.message) for one in caught)
