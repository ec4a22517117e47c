"""Without a dt, events get segment / 4096 only if that resolves the source."""

import numpy as np
import pytest
from helpers import poisson_times, source

import xtiming as xt


def pulsed(frequency, *, lag=0.5, rate=200, exposure=1024, start=0):
    """Two bands with a sinusoid of 20%, which is `lag` radians later in the hard one."""
    rng = np.random.default_rng(0)
    time = poisson_times(2 * rate, exposure)
    is_hard = rng.random(len(time)) < 0.5
    amplitude = 0.2 * (time > start)
    is_kept = 1.2 * rng.random(len(time)) < 1 + amplitude * np.cos(
        2 * np.pi * frequency * time - lag * is_hard
    )
    return xt.Events(time[is_kept], np.where(is_hard, 6.0, 2.0)[is_kept], [(0, exposure)])


@pytest.mark.parametrize(
    ("frequency", "segment"), [(10, 256), (0.7, 1024 * 4), (401, 16), (599, 16)]
)
def test_a_signal_above_the_usual_nyquist_frequency_is_not_aliased(frequency, segment):
    events = pulsed(frequency, exposure=max(segment, 512), rate=100)
    around = (frequency - 1.4 / segment, frequency + 1.4 / segment)
    with pytest.warns(xt.XtimingWarning, match="would alias.*is used") as caught:
        spectra = xt.cross_spectra(
            events, segment=segment, bands=[1, 4, 10], reference=(1, 4), frequencies=around
        )
    assert len(caught) == 1
    phase = spectra.isel(channel=1, frequency=0).sel(quantity="phase")
    assert abs(phase.value - 0.5) < 4 * phase.error < 0.5


def test_every_pass_makes_the_same_choice():
    events = pulsed(10, exposure=2048, start=1500)
    with pytest.warns(xt.XtimingWarning, match="would alias"):
        assert xt.cross_matrix(events, segment=250.1, bands=2).segment == 250.09375
    with pytest.warns(xt.XtimingWarning, match="would alias"):
        assert (
            xt.check_errors(events, segment=250.1, bands=[1, 4, 10], frequencies=(9, 11)).data.dt
            == 1 / 64
        )
    assert xt.segments(events, segment=250.1).start[1] == 250.09375
    assert xt.cross_matrix(events, segment=256, dt=1 / 16).dt == 1 / 16


def test_broad_noise_beyond_the_nyquist_frequency_gets_a_finer_bin():
    events = xt.simulate.events(source(width=20), exposure=512, dt=1 / 512, seed=0)
    with pytest.warns(xt.XtimingWarning, match="would alias"):
        assert xt.cross_matrix(events, segment=256).dt <= 1 / 128


def test_the_usual_default_is_kept_where_it_resolves_the_source(example):
    slow = xt.simulate.events(source(width=0.5), exposure=512, dt=1 / 256, seed=0)
    for events, segment in [(example, 32), (slow, 256), (pulsed(1.3), 256), (pulsed(0), 1024)]:
        assert xt.cross_matrix(events, segment=segment).dt == segment / 4096


def test_a_first_look_says_if_its_segment_is_too_long_to_resolve_the_source():
    events = pulsed(401, exposure=512)
    assert "alias" in events.explore(segment=256)._alerts.value
    assert "alias" not in events.explore()._alerts.value
