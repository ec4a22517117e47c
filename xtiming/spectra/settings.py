"""The options of an estimate."""

from dataclasses import dataclass
from typing import Any

from xtiming._messages import choice
from xtiming._typing import Physical
from xtiming.spectra.noise import check_noise
from xtiming.spectra.result import bias_attrs
from xtiming.spectra.sides import NoiseLike
from xtiming.stats.bias import Bias
from xtiming.stats.errors import ERROR_AXES, default_errors
from xtiming.stats.moments import NORMS


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of an estimate, checked."""

    norm: str
    errors: str | None
    bias: str | Bias
    noise: NoiseLike
    background: Physical = None
    remove_subject: bool = False
    flat: bool = False
    lag_frequency: str = "mean"

    def __post_init__(self) -> None:
        choice(self.norm, NORMS, "norm")
        if self.errors is not None:
            choice(self.errors, ERROR_AXES, "errors")
        choice(self.lag_frequency, ("mean", "weighted"), "lag_frequency")
        check_noise(self.noise)
        self.attrs(1)

    def attrs(self, channels: int) -> dict[str, Any]:
        """The attributes that record these options, for a result of that many channels."""
        bias = self.bias if isinstance(self.bias, Bias) else Bias(self.bias)
        chosen = {
            "norm": self.norm,
            "errors": self.errors or default_errors("energy", channels),
            "lag_frequency": self.lag_frequency,
        }
        return chosen | {"flat": int(bool(self.flat))} | bias_attrs(bias)
