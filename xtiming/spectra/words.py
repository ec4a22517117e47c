"""What plots and tables call the quantities and the kinds of error."""

NAMES = {
    "real": "Real part",
    "imag": "Imaginary part",
    "modulus": "Modulus",
    "phase": "Phase lag",
    "time_lag": "Time lag",
    "coherence": "Coherence",
    "raw_coherence": "Raw coherence",
    "power": "Power",
    "rms": "rms",
    "covariance": "Covariance",
    "covariance_real": "Re covariance",
    "covariance_imag": "Im covariance",
}
ERROR_WORDS = {
    "energy": "errors along energy",
    "frequency": "errors along frequency",
    "jackknife_energy": "jackknife errors along energy",
    "jackknife_frequency": "jackknife errors along frequency",
    "empirical": "empirical errors",
    "uttley2014": "Uttley et al. (2014) errors",
    "vaughan2003": "Vaughan et al. (2003) errors",
}

#: The axis along which each kind of error describes the scatter.
ERROR_AXES = {
    "energy": "energy",
    "frequency": "frequency",
    "empirical": "frequency",
    "uttley2014": "energy",
    "vaughan2003": "energy",
    "jackknife_energy": "energy",
    "jackknife_frequency": "frequency",
}
AXES, JACKKNIFE = ("energy", "frequency"), "jackknife"
#: What users ask for. The jackknife follows the axis.
ERROR_NAMES = (*(kind for kind in ERROR_AXES if not kind.startswith(JACKKNIFE)), JACKKNIFE)
OLDER_ERRORS = ("uttley2014", "vaughan2003")
NORMS = ("frac", "abs", "leahy")
BIAS_MODES = ("iterate", "unity", "none")


def default_errors(axis: str, channels: int) -> str:
    """The errors that suit points along an axis. One channel has no others to be compared with."""
    return axis if channels > 1 else "frequency"
