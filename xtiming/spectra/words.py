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
