"""What `Events` and `LightCurves` have in common.

Each holds an `Observation`. Public functions take it out with `unwrap`, give it to the rest of the
package, and put any observation that comes back into a public class with `wrap`.
"""

from __future__ import annotations

from functools import partial
from html import escape
from typing import TYPE_CHECKING, Generic, TypeVar

from xtiming._progress import busy_sign
from xtiming._typing import BandsLike, Detrend, FigureWidth, FloatArray, NumberLike
from xtiming.check.first_look import make_first_look
from xtiming.data.observation import Observation
from xtiming.io.gti import GtiLike
from xtiming.noise.models import NoiseLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xtiming.viz.dashboards.look import FirstLookDashboard

AnyObservation = TypeVar("AnyObservation", bound=Observation, covariant=True)


class ObservedData(Generic[AnyObservation]):
    """The base class of `Events` and `LightCurves`."""

    _observation: AnyObservation

    @property
    def gti(self) -> FloatArray:
        """The good-time intervals, as sorted (start, stop) rows in seconds."""
        return self._observation.gti.copy()

    @property
    def exposure(self) -> float:
        """The total good time in seconds."""
        return self._observation.exposure

    @property
    def longest_stretch(self) -> float:
        """The longest good time without a gap, in seconds. No segment can be longer."""
        return self._observation.longest_stretch

    @busy_sign("Opening the first look…")
    def explore(
        self,
        *,
        segment: NumberLike | None = None,
        dt: NumberLike | None = None,
        bands: BandsLike | None = None,
        exclude: GtiLike | None = None,
        noise: NoiseLike = "auto",
        detrend: Detrend | None = None,
    ) -> FirstLookDashboard:
        """Open a first look at the data in a notebook, to choose times, segments and bands.

        It shows the light curve, hardness, count spectrum, power spectrum, dynamic power spectrum
        and image. Drag over the light curve to drop or keep times.

        Parameters
        ----------
        segment : float, optional
            The length of a segment in seconds. The default is chosen to suit the data.
        dt : float, optional
            The width of a time bin in seconds. The default is chosen to suit the data.
        bands : array or int, optional
            The energy bands, as for `cross_matrix`.
        exclude : (start, stop), list of those, table or path, optional
            Times to drop, as for `select`.
        noise : str, DeadTime or FittedNoise
            The noise model, as for `Accessor.spectra`.
        detrend : {"ends", "none"}, optional
            As for `cross_matrix`.

        Returns
        -------
        FirstLookDashboard
            Its `selected`, `matrix` and `code` give what is on screen, and `update` changes it.

        Notes
        -----
        For events, the first `dt` resolves the highest frequency at which a sample of them varies,
        up to 512 Hz. If that is over 200 Hz, the search goes on to 2048 Hz. The first `segment` is
        the longest of which 32 cover 80% of the good time. With bins of 1 s or more, as for an AGN,
        four segments of 1 to 6 ks that cover 60% are enough.

        The hardness compares the two ranges of energy that share the counts most evenly. The
        dynamic power spectrum shows νP(ν) without the noise, in about 100 blocks.

        Examples
        --------
        >>> look = xt.example().explore(segment=32, dt=1 / 128, exclude=(0, 24))
        >>> look.selected.exposure
        1000.0
        """
        from xtiming.viz.dashboards.look import FirstLookDashboard

        return FirstLookDashboard(
            self._observation,
            wrap=partial(wrap, type(self)),
            segment=segment,
            dt=dt,
            bands=bands,
            exclude=exclude,
            noise=noise,
            detrend=detrend,
        )

    def figure(
        self,
        *,
        segment: NumberLike | None = None,
        dt: NumberLike | None = None,
        bands: BandsLike | None = None,
        width: FigureWidth = "page",
        noise: NoiseLike = "auto",
        detrend: Detrend | None = None,
    ) -> Figure:
        """Draw the panels of `explore` as a Matplotlib figure.

        `width` is "column" or "page" of a journal, or a number of inches. The other arguments are
        as for `explore`.

        Examples
        --------
        >>> figure = xt.example().figure(segment=32, dt=1 / 128)
        >>> figure.savefig("first-look.png")
        """
        from xtiming.viz.figures.first_look import first_look_figure

        look = make_first_look(
            self._observation, segment=segment, dt=dt, bands=bands, noise=noise, detrend=detrend
        )
        return first_look_figure(look, width=width)

    def __repr__(self) -> str:
        lines = [f"  {key:<16}{value}" for key, value in self._observation.describe().items()]
        return "\n".join([f"<xtiming.{type(self).__name__}>", *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{key}</th><td {left}>{escape(value)}</td></tr>"
            for key, value in self._observation.describe().items()
        )
        # The two classes stop MathJax from typesetting dollar signs in names.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr><th colspan="2" {left}>'
            f"xtiming.{type(self).__name__}</th></tr></thead><tbody>{rows}</tbody></table>"
        )


PublicClass = TypeVar("PublicClass", bound=ObservedData[Observation])


def unwrap(data: ObservedData[AnyObservation]) -> AnyObservation:
    """Return the observation that `Events` or `LightCurves` hold."""
    return data._observation


def wrap(public_class: type[PublicClass], observation: Observation) -> PublicClass:
    """Put an observation into `Events` or `LightCurves`."""
    data = public_class.__new__(public_class)
    data._observation = observation
    return data
