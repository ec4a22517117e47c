"""Channels by a column other than energy, as for polarimetry."""

import numpy as np
import pytest
from helpers import IXPE_HOLE, sigmas

import xtiming as xt


def test_polarisation_angle_oscillation_is_recovered():
    events = xt.simulate.polarised_events(
        rate=1500,
        power=lambda f: xt.simulate.lorentzian(f, 0.05, centre=1),
        exposure=3000,
        dt=1 / 8,
        rms=0.15,
        modulation=0.2,
        angle=20,
        swing=6,
        lag=0.15,
        seed=0,
    )
    subject, others = (events.select(where={"detector": d}) for d in (0, [1, 2]))
    options = {
        "segment": 20,
        "dt": 1 / 8,
        "frequencies": (0.9, 1.1),
        "bands": np.linspace(-90, 90, 19),
    }
    spectra = xt.cross_spectra(subject, by="modulation_angle", reference=others, **options)
    assert spectra.energy.attrs == {"long_name": "Modulation angle", "units": "deg"}

    def model(psi, norm=0.05, ratio=0.1, phase=0.5):
        twice = 2 * np.radians(psi - 20)
        return norm * (
            1 + ratio * np.exp(1j * phase) * 0.4 * np.sin(twice) / (1 + 0.2 * np.cos(twice))
        )

    fit = spectra.xt.fit(model, ["real", "imag"], bounds={"phase": (-3, 3)})
    for name, value in {"ratio": np.radians(6) / 0.15, "phase": 2 * np.pi * 0.975 * 0.15}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.errors[name] < 0.3 * value
    assert fit.null_probability > 0.01
    assert fit.figure("model").axes[-1].get_xlabel() == "Modulation angle (deg)"


def test_channels_by_any_column():
    rng = np.random.default_rng(0)
    columns = {"Pixel": rng.integers(3, 7, 5000), "x": rng.normal(size=5000)}
    events = xt.Events(rng.uniform(0, 10, 5000), gti=[(0, 10)], columns=columns)
    by_pixel = xt.cross_matrix(events, segment=1, by="PIXEL")
    np.testing.assert_allclose(by_pixel.rate * 10, np.bincount(columns["Pixel"])[3:])
    by_x = xt.cross_matrix(events, segment=1, by="x", bands=[-2, -0.5, 1])
    np.testing.assert_allclose(by_x.rate * 10, np.histogram(columns["x"], [-2, -0.5, 1])[0])


def test_ixpe(data):
    paths = sorted((data / "events").glob("ixpe*"))
    for at, path in enumerate(paths):
        subject = xt.read_events(path, where={"energy": (2, 8)}, exclude=IXPE_HOLE)
        others = xt.Reference(xt.read_events(paths[:at] + paths[at + 1 :]), (2, 8))
        options = {"segment": 128, "dt": 0.5, "frequencies": (0.2, 0.215), "by": "modulation_angle"}
        spectra = xt.cross_spectra(subject, reference=others, **options)
        assert spectra.sizes["channel"] == 12
        assert sigmas(spectra, "real").sum() / np.sqrt(12) > 5  # the pulse
        assert spectra.rate.sum() == pytest.approx(subject.n_events / subject.exposure, rel=0.03)
