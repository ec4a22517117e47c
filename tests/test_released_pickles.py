"""What users pickled with a release still loads, holds the same numbers, and draws."""

import gzip
import io
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pickles
import pytest
from helpers import assert_same

import xtiming as xt

STORED = Path(__file__).parent / "stored" / "pickles-0.2"


def stored(group):
    return pickle.loads(gzip.decompress((STORED / f"{group}.pickle.gz").read_bytes()))


@pytest.fixture(scope="module")
def old_results():
    return stored("results")


@pytest.fixture(scope="module")
def new_results():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The time bins damp")  # these curves are sampled
        return pickles.results()


@pytest.fixture(scope="module")
def old_observations():
    return stored("observations")


@pytest.fixture(scope="module")
def new_observations():
    return pickles.observations()


def drawn_points(figure):
    lines = [line for axes in figure.axes for line in axes.lines]
    return np.concatenate([line.get_xydata() for line in lines])


def test_pickles_load_in_a_process_that_has_not_imported_xtiming():
    script = "import gzip, pickle, sys; [pickle.load(gzip.open(path)) for path in sys.argv[1:]]"
    paths = sorted(STORED.iterdir())
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_datasets_give_the_same_spectra(old_results, new_results):
    assert_same(old_results["spectra"], new_results["spectra"])
    assert_same(old_results["matrix"].xt.spectra(), new_results["matrix"].xt.spectra())
    assert len(old_results["spectra"].xt.figure("rms").axes) == 1


@pytest.mark.parametrize(
    "name",
    [
        "fit",
        "whittle fit",
        "decomposition",
        "dead-time decomposition",
        "fitted-noise decomposition",
    ],
)
def test_fits_hold_the_same_numbers_and_draw_the_same_points(name, old_results, new_results):
    old = old_results[name]
    new = new_results[name]
    assert old.parameters == pytest.approx(new.parameters, rel=1e-6)
    assert old.errors == pytest.approx(new.errors, rel=1e-6)
    if "decomposition" in name:  # its verdict now rests on more tests
        new = replace(new, null_probability=old.null_probability, _remarks=())
    assert repr(old) == repr(new)
    assert old.to_table().colnames == new.to_table().colnames
    np.testing.assert_allclose(
        drawn_points(old.figure()), drawn_points(new.figure()), rtol=1e-5, atol=1e-6
    )


def test_an_error_check_draws_the_same_points(old_results, new_results):
    old = old_results["error check"]
    new = new_results["error check"]
    assert old.passed == new.passed
    np.testing.assert_allclose(drawn_points(old.figure()), drawn_points(new.figure()))


def test_results_pickle_no_private_class(new_results):
    """A private class may be renamed, and a pickle that names it would then no longer load."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("xtiming"):
                names.add(name)
            return super().find_class(module, name)

    new_results["spectra"].xt.to_table()  # xarray now keeps the accessor inside the Dataset
    Recorder(io.BytesIO(pickle.dumps(new_results))).load()
    assert names == {"Accessor", "Decomposition", "ErrorCheck", "FitResult"}


def test_options_and_models_are_unchanged():
    old = stored("options")
    new = pickles.options()
    for name in ("Bias", "DeadTime", "FittedNoise"):
        assert old[name] == new[name]
    for name in ("Lorentzian", "sum of models"):
        assert old[name](1.5) == new[name](1.5)
    assert isinstance(old["warning"], xt.XtimingWarning)
    old_curves = xt.simulate.lightcurves(old["Source"], exposure=8, dt=0.5, seed=0)
    new_curves = xt.simulate.lightcurves(new["Source"], exposure=8, dt=0.5, seed=0)
    np.testing.assert_array_equal(old_curves.rate, new_curves.rate)


def test_functions_and_classes_are_the_public_ones():
    assert stored("functions").items() <= pickles.functions().items()


def test_observations_give_the_same_matrices(old_observations, new_observations):
    for name in old_observations.keys() - {"Reference"}:
        old = old_observations[name]
        new = new_observations[name]
        assert repr(old) == repr(new), name
        old_matrix = xt.cross_matrix(old, segment=8, dt=1)
        assert old_matrix.equals(xt.cross_matrix(new, segment=8, dt=1)), name


def test_observations_can_be_selected_filled_and_drawn(old_observations, new_observations):
    def outcomes(observations):
        masked = observations["masked events"]
        reference = observations["Reference"]
        spectra = xt.cross_spectra(observations["curves"], segment=8, reference=reference)
        return [
            masked.select(where=masked.energy < 5, time_range=(0, 40)).time,
            observations["binned events"].fill_gaps(2).rate,
            spectra.value,
            drawn_points(observations["events of a file"].figure()),
            drawn_points(observations["filled curves"].figure()),
        ]

    for old, new in zip(outcomes(old_observations), outcomes(new_observations), strict=True):
        np.testing.assert_array_equal(old, new)
