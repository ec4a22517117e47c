"""The options of an estimate."""

from dataclasses import dataclass
from typing import Any

from xtiming._messages import choice
from xtiming._typing import Physical
from xtiming.spectra.noise import check_noise
from xtiming.spectra.result import bias_attrs
from xtiming.spectra.sides import NoiseLike
from xtiming.stats.bias import Bias
from xtiming.stats.errors import ERROR_AXES
from xtiming.stats.moments import NORMS


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of an estimate, checked."""

    norm: str
    errors: str
    bias: str | Bias
    noise: NoiseLike
    background: Physical = None
    remove_subject: bool = False
    flat: bool = False
    lag_frequency: str = "mean"

    def __post_init__(self) -> None:
        choice(self.norm, NORMS, "norm")
        choice(self.errors, ERROR_AXES, "errors")
        choice(self.lag_frequency, ("mean", "weighted"), "lag_frequency")
        check_noise(self.noise)
        self.attrs()

    def attrs(self) -> dict[str, Any]:
        bias = self.bias if isinstance(self.bias, Bias) else Bias(self.bias)
        chosen = {"norm": self.norm, "errors": self.errors, "lag_frequency": self.lag_frequency}
        return chosen | {"flat": int(bool(self.flat))} | bias_attrs(bias)
