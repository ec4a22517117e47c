"""What `Events` and `LightCurves` have in common, and the way to the observation behind them."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from xtiming._typing import Array, Physical
from xtiming.data.observation import Observation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xtiming.io.good_times import GtiLike
    from xtiming.viz.dashboards.look import FirstLookDashboard

Kind = TypeVar("Kind", bound=Observation, covariant=True)


class Data(Generic[Kind]):
    """Base of `Events` and `LightCurves`."""

    _observation: Kind

    @property
    def gti(self) -> Array:
        """The good times, as sorted (start, stop) rows in seconds."""
        return self._observation.gti.copy()

    @property
    def exposure(self) -> float:
        """The total good time in seconds."""
        return self._observation.exposure

    @property
    def longest_stretch(self) -> float:
        """The longest unbroken good time in seconds, which is the longest possible segment."""
        return self._observation.longest_stretch

    def explore(
        self,
        *,
        segment: Physical = None,
        dt: Physical = None,
        bands: Physical = None,
        exclude: GtiLike | None = None,
    ) -> FirstLookDashboard:
        """Open a first look at the data in a notebook, to choose times, segments and bands.

        It shows the light curve, hardness, count spectrum, power spectrum, dynamic power spectrum
        and image. Dragging over the light curve drops or keeps times.

        Parameters
        ----------
        segment, dt, bands : optional
            As for `cross_matrix`. The defaults are guessed from the data.
        exclude : optional
            Times to drop, as for `select`.

        Returns
        -------
        FirstLookDashboard
            Its `selected`, `matrix` and `code` give what is on screen; `update` changes it.
        """
        from xtiming.viz.dashboards.look import FirstLookDashboard

        return FirstLookDashboard(self, segment=segment, dt=dt, bands=bands, exclude=exclude)

    def figure(
        self,
        *,
        segment: Physical = None,
        dt: Physical = None,
        bands: Physical = None,
        width: str | float = "page",
    ) -> Figure:
        """A first look, as a Matplotlib figure with the panels of `explore`.

        `segment`, `dt` and `bands` are as for `explore`; `width` is as for ``.xt.figure``.
        """
        from xtiming.viz.print.first_look import first_look_figure

        return first_look_figure(self._observation, segment, dt, bands, width)

    def __repr__(self) -> str:
        lines = [f"  {key:<16}{value}" for key, value in self._observation.describe().items()]
        return "\n".join([f"<xtiming.{type(self).__name__}>", *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{escape(value)}</td></tr>"
            for key, value in self._observation.describe().items()
        )
        # The two classes keep MathJax from typesetting dollar signs in names.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr><th colspan="2" {left}>'
            f"xtiming.{type(self).__name__}</th></tr></thead><tbody>{rows}</tbody></table>"
        )


Public = TypeVar("Public", bound=Data[Observation])


def observation_of(data: Data[Kind]) -> Kind:
    """The observation behind what a user holds."""
    return data._observation


def presented(kind: type[Public], observation: Observation) -> Public:
    """An observation as users hold it; `kind` is `Events` or `LightCurves`."""
    data = kind.__new__(kind)
    data._observation = observation
    return data


def stating(data: Public, **facts: Any) -> Public:
    """A copy of what a user holds, with other facts in its `Info`."""
    return presented(type(data), observation_of(data).with_metadata(**facts))
