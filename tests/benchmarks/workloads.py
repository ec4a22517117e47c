"""The benchmarks' inputs, and a timer."""

import time
import timeit
from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from astropy.table import Table

import xtiming as xt


@dataclass(frozen=True)
class Workload:
    channels: int
    segments: int
    segment: float
    dt: float
    n_events: int = 30_000_000

    @property
    def exposure(self):
        return self.segments * self.segment

    @property
    def bins(self):
        return round(self.segment / self.dt)

    @property
    def bands(self):
        return np.geomspace(1, 12, self.channels + 1).round(2)

    @property
    def options(self):
        return {"segment": self.segment, "dt": self.dt, "bands": self.bands}

    def photons(self, seed=0):
        """Sorted times, and NICER channels with a falling spectrum."""
        rng = np.random.default_rng(seed)
        times = np.cumsum(rng.exponential(size=self.n_events + 1))
        channel = (100 * 12 ** rng.random(self.n_events)).astype(np.int16)
        return times[:-1] * (self.exposure / times[-1]), channel

    def events(self):
        times, channel = self.photons()
        return xt.Events(times, (channel + 0.5) / 100, [(0, self.exposure)])

    def write(self, path, repeats=1):
        """An event file of `repeats` times the exposure, written a piece at a time."""
        rows = np.empty(self.n_events, [("TIME", ">f8"), ("PI", ">i2")])
        header = fits.BinTableHDU(rows[:0], name="EVENTS").header
        header.update(NAXIS2=repeats * self.n_events, TELESCOP="NICER")
        with open(path, "wb") as file:
            file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
            for repeat in range(repeats):
                times, rows["PI"] = self.photons(repeat)
                rows["TIME"] = times + repeat * self.exposure
                rows.tofile(file)
            file.write(bytes(-file.tell() % 2880))
        gti = np.array([(0, repeats * self.exposure)], [("START", "f8"), ("STOP", "f8")])
        fits.append(path, gti, fits.Header({"EXTNAME": "GTI"}), verify=False)
        return path

    def write_like_nicer(self, path):
        """An event file of 47 bytes a row, with columns like NICER's."""
        rng, (time, channel) = np.random.default_rng(0), self.photons()
        small = {"RAWX": 8, "RAWY": 7, "DET_ID": 68, "DEADTIME": 4, "EVENT_FLAGS": 2}
        columns = {
            name: rng.integers(top, size=len(time), dtype="u1") for name, top in small.items()
        }
        columns |= {
            name: channel + np.int16(rng.integers(9, size=len(time)))
            for name in ("PHA", "PHA_FAST", "PI_FAST")
        }
        columns |= {"TICK": np.int64(time * 2.58e7), "MPU_A_TEMP": np.full(len(time), 2900, "i2")}
        columns |= {"MPU_UNDER_COUNT": np.int32(time // 4), "MPU_NOISE_COUNT": np.int32(time // 9)}
        columns |= {
            "PI_RATIO": np.float32(channel / columns["PI_FAST"]),
            "MPU_OVER_COUNT": np.int32(time),
        }
        events = fits.table_to_hdu(Table({"TIME": time, "PI": channel, **columns}, copy=False))
        events.header.update(EXTNAME="EVENTS", TELESCOP="NICER")
        gti = fits.table_to_hdu(
            Table({"START": [0.0], "STOP": [self.exposure]}, meta={"EXTNAME": "GTI"})
        )
        fits.HDUList([fits.PrimaryHDU(), events, gti]).writeto(path)
        return path


WORKLOADS = {"A": Workload(64, 46, 256, 1 / 64), "B": Workload(40, 60, 32, 1 / 1024)}


def timed(*functions, repeats=7):
    """The least seconds that each function takes, in calls that follow one another.

    Taking turns instead would flatter us: the bare transform would pay for fresh memory each time.
    """
    return [min(timeit.repeat(function, number=1, repeat=repeats + 1)) for function in functions]


def timed_in_turns(*functions, repeats=12):
    """The median seconds that each function takes, in calls that take turns.

    A machine whose speed drifts then slows all of them alike. Use `timed` for a pass, which would
    pay for fresh memory at each turn.
    """
    seconds = [[timeit.timeit(each, number=1) for each in functions] for _ in range(repeats + 1)]
    return np.median(seconds[1:], axis=0)


def report(what, top, bottom, target):
    print(f"{what:<52}{top:9.3f} s /{bottom:8.3f} s = {top / bottom:7.2f}  ({target})", flush=True)


def once(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began
