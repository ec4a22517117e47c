"""Time pyLag on saved light curves. `run.py` runs this with the Python of pyLag's environment."""

import sys
import time

import numpy as np
import pylag

saved = np.load(sys.argv[1])
rate, dt, bands = saved["rate"], float(saved["dt"]), saved["bands"]
clock = np.arange(rate.shape[2]) * dt
curves = [[pylag.LightCurve(t=clock, r=r, e=np.sqrt(r / dt)) for r in band] for band in rate]
listed = pylag.EnergyLCList(enmin=bands[:-1], enmax=bands[1:], lclist=curves)
began = time.perf_counter()
pylag.LagEnergySpectrum(1, 4, lclist=listed)
print(time.perf_counter() - began)
