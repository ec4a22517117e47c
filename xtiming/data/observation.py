"""What events and light curves have in common: good times, facts and a printed summary."""

from html import escape

import numpy as np

from xtiming._messages import printable
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.info import Info
from xtiming.data.units import as_range


class Observation:
    """Base of `Events` and `LightCurves`."""

    _gti: Array
    _info: Info

    @property
    def gti(self) -> Array:
        """The good times, as sorted (start, stop) rows in seconds."""
        return self._gti.copy()

    @property
    def exposure(self) -> float:
        """The total good time in seconds."""
        return float(gtis.lengths(self._gti).sum())

    @property
    def longest_stretch(self) -> float:
        """The longest unbroken good time in seconds, which is the longest possible segment."""
        return float(gtis.lengths(self._gti).max())

    def _narrowed(self, gti: Physical, time_range: Physical) -> Array:
        """The good times that remain inside a user's `gti` and `time_range`."""
        limits = [] if gti is None else [gtis.merged(gti)]
        if time_range is not None:
            limits.append(np.array([as_range(time_range, "s", "time_range")]))
        remaining = gtis.intersection(self._gti, *limits)
        if not len(remaining):
            raise ValueError(
                f"gti and time_range leave no good time: that of {self._info.name} runs from "
                f"{self._gti[0, 0]:.12g} to {self._gti[-1, 1]:.12g} s. Give times on that clock."
            )
        return remaining

    def _contents(self) -> dict[str, str]:
        raise NotImplementedError

    def _summary(self) -> dict[str, str]:
        info = self._info
        stretches = f"{len(self._gti):,} stretch" + "es" * (len(self._gti) != 1)
        rows = {
            "Mission": f"{info.mission} {info.instrument}".strip(),
            "Target": info.target,
            "Exposure": f"{self.exposure:.6g} s in {stretches}",
            "Longest stretch": f"{self.longest_stretch:.6g} s",
            **self._contents(),
            "Time system": f"{info.time_system} {info.time_place}".strip(),
            "Dead time": f"{info.dead_fraction:.1%}" if info.dead_fraction else "",
            "Files": info.name if info.files else "",
        }
        return {key: printable(value) for key, value in rows.items() if value}

    def __repr__(self) -> str:
        lines = [f"  {key:<16}{value}" for key, value in self._summary().items()]
        return "\n".join([f"<xtiming.{type(self).__name__}>", *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{escape(value)}</td></tr>"
            for key, value in self._summary().items()
        )
        # The two classes keep MathJax from typesetting dollar signs in names.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr><th colspan="2" {left}>'
            f"xtiming.{type(self).__name__}</th></tr></thead><tbody>{rows}</tbody></table>"
        )
