"""The paper's formulae, one point at a time and as printed. Shares no code with the package."""

import numpy as np


def transforms(rate, dt, bins):
    """(segment, channel, frequency) amplitudes in `abs`, with the paper's exp(+iωt)."""
    segments = rate.shape[1] // bins
    cut = rate[:, : segments * bins].reshape(len(rate), segments, bins).swapaxes(0, 1)
    harmonics = np.array([k for k in range(1, bins) if 2 * k < bins])
    waves = np.exp(2j * np.pi * np.outer(np.arange(bins), harmonics) / bins)
    return cut @ waves * np.sqrt(2 * dt / bins), harmonics / (bins * dt), cut.mean(axis=(0, 2))


def spectrum(rate, dt, bins, weights, low, high, norm="abs", errors="energy"):
    """{quantity: (values, errors)} along the channels, for Poisson noise."""
    amplitudes, frequency, mean = transforms(rate, dt, bins)
    chosen = (frequency >= low) & (frequency < high)
    ranges = frequency[chosen].mean(), chosen.sum() / (bins * dt)
    exponent = {"abs": 0, "frac": 1, "leahy": 0.5}[norm]
    r = np.einsum("c,scf->sf", weights, amplitudes)[:, chosen].ravel()
    points = []
    for channel in range(len(rate)):
        a, b = mean[channel] ** -exponent, (weights @ mean) ** -exponent
        s = amplitudes[:, channel, chosen].ravel()
        noise = 2 * mean[channel] * a * a, 2 * (weights**2 @ mean) * b * b
        shared = 2 * mean[channel] * weights[channel] * a * b
        points.append(point(a * s, b * r, *noise, shared, *ranges, errors))
    return {name: np.array([p[name] for p in points]).T for name in points[0]}


def point(s, r, noise_s, noise_r, shared, nu, width, errors):
    n = len(s)
    p_s, p_r, raw = np.mean(abs(s) ** 2), np.mean(abs(r) ** 2), np.mean(s * r.conj())
    g, sub_s, sub_r = raw - shared, p_s - noise_s, p_r - noise_r
    gamma2, b2 = 1.0, 0.0
    for _ in range(200 if n < 500 else 0):
        b2 = (p_r * p_s - min(max(gamma2, 0), 1) * sub_r * sub_s) / n
        gamma2 = (abs(g) ** 2 - b2) / (sub_r * sub_s)
    b2 = 0.0 if b2 > abs(g) ** 2 else b2
    g2 = abs(g) ** 2 - b2
    gamma2, phase, sigma = g2 / (sub_r * sub_s), np.angle(g), np.sqrt(width * sub_s)
    z = raw * np.exp(-1j * phase)
    if errors == "energy":
        d_re = d_im = d_mod = np.sqrt(p_r / (2 * n) * (p_s - g2 / sub_r))
        d_phase = np.sqrt(p_r / (2 * n) * (p_s / g2 - 1 / sub_r))
        d_power = np.sqrt(((1 - gamma2**2) * sub_s**2 + noise_s**2 + 2 * sub_s * noise_s) / n)
    else:
        d_re = np.sqrt((p_r * p_s + raw.real**2 - raw.imag**2) / (2 * n))
        d_im = np.sqrt((p_r * p_s - raw.real**2 + raw.imag**2) / (2 * n))
        d_mod, d_power = np.sqrt(p_r * p_s / n), p_s / np.sqrt(n)
        d_phase = np.sqrt((p_r * p_s - (z**2).real + b2) / (2 * n * g2))

    def relative(sub_s, sub_r):
        m, a, b = abs(g), p_s / sub_s, p_r / sub_r
        total = 2 * (p_r * p_s + (z**2).real) / m**2 + a**2 + b**2
        return np.sqrt((total + 2 * abs(raw) ** 2 / (sub_s * sub_r) - 4 * z.real / m * (a + b)) / n)

    k = np.sqrt(width / sub_r)
    along_energy = k if errors == "energy" else np.nan
    return {
        "real": (g.real, d_re),
        "imag": (g.imag, d_im),
        "modulus": (abs(g), d_mod),
        "phase": (phase, d_phase),
        "time_lag": (phase / (2 * np.pi * nu), d_phase / (2 * np.pi * nu)),
        "coherence": (gamma2, gamma2 * relative(sub_s, sub_r)),
        "raw_coherence": (g2 / (p_r * p_s), g2 / (p_r * p_s) * relative(p_s, p_r)),
        "power": (sub_s, d_power),
        "rms": (sigma, width * d_power / (2 * sigma)),
        "covariance": (abs(g) * k, d_mod * along_energy),
        "covariance_real": (g.real * k, d_re * along_energy),
        "covariance_imag": (g.imag * k, d_im * along_energy),
    }


def first_order_covariance(function, matrix, n):
    """The covariance of a vector `function` of a mean of `n` Gaussian outer products.

    If a function changes by tr(H dC), then two of them have the covariance tr(H₁ C H₂ C) / N.
    Each H is found by numerical differences.
    """
    size = len(matrix)
    gradients = 0
    for row in range(size):
        for column in range(row + 1):
            for part in (1, 1j) if column < row else (1,):
                change = np.zeros((size, size), complex)
                change[row, column] = part
                change[column, row] = np.conj(part)
                slope = (function(matrix + 1e-6 * change) - function(matrix - 1e-6 * change)) / 2e-6
                gradients = gradients + np.multiply.outer(slope, change) / np.sum(abs(change) ** 2)
    return np.einsum("iab,bc,jcd,da->ij", gradients, matrix, gradients, matrix).real / n
