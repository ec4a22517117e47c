"""The public callables and their signatures. Run this at a release to write its pin.

python tests/signatures.py > tests/stored/signatures-VERSION.txt

In a pin, write out the names that a `**settings` accepts.
"""

import inspect

import numpy as np

import xtiming as xt


def owners():
    """Everything that users reach attributes on, by the name that the pins use."""
    rate = np.random.default_rng(0).poisson(50, (2, 256))
    curves = xt.LightCurves(rate, 1, [1, 2, 3])
    source = xt.simulate.Source([1, 2, 3], 100, lambda f: xt.simulate.lorentzian(f, 0.05))
    varying = xt.simulate.lightcurves(source, exposure=1024, dt=1, seed=0)
    matrix = xt.cross_matrix(curves, segment=16)
    fit = matrix.xt.spectra(frequencies=(0, 1)).xt.fit(lambda e, a: a, "real")
    return {
        "xt": xt,
        "simulate": xt.simulate,
        "transfer": xt.transfer,
        "Dataset.xt": matrix.xt,
        "Events": xt.Events([0.0, 1.0], [1.0, 2.0]),
        "LightCurves": curves,
        "Bias": xt.Bias(),
        "DeadTime": xt.DeadTime(1),
        "FittedNoise": xt.FittedNoise(1, 2),
        "Reference": xt.Reference(curves),
        "Background": xt.Background(curves),
        "Source": xt.simulate.example_source(),
        "FitResult": fit,
        "FitExplorer": fit.explore(),
        "ErrorCheck": xt.check_errors(curves, segment=16),
        "Decomposition": xt.cross_matrix(varying, segment=64).xt.decompose(1, intrinsic=False),
        "FirstLookDashboard": curves.explore(segment=16),
        "Explorer": matrix.xt.explore(),
        "ExperimentExplorer": xt.simulate.paper_experiment(2, seed=0).xt.explore(runs=2),
    }


def parameters(value):
    """Each parameter as it is written, without its annotation; `*` marks keyword-only ones."""
    listed = inspect.signature(value).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in listed]
    return [("*" * (p.kind == p.KEYWORD_ONLY) + str(p)).replace(" ", "") for p in bare]


def surface():
    """{qualified name: its parameters}; data attributes have none."""
    found = {}
    for label, owner in owners().items():
        for name in filter(lambda name: name[0] != "_", dir(owner)):
            value = getattr(owner, name)
            made_here = getattr(value, "__module__", "").startswith("xtiming")
            called = callable(value) and made_here and name not in ("power", "lag", "coherence")
            called &= value is not xt.XtimingWarning
            found[f"{label}.{name}"] = parameters(value) if called else []
    return found


if __name__ == "__main__":
    for name, listed in surface().items():
        print(name, *listed)
