"""The options of an estimate."""

from dataclasses import dataclass
from typing import Any

from xtiming._messages import check_choice
from xtiming._typing import BiasMode, Norm, Physical
from xtiming.spectra.noise import check_noise
from xtiming.spectra.result import bias_attrs, with_kind
from xtiming.spectra.sides import NoiseLike
from xtiming.spectra.words import ERROR_NAMES, JACKKNIFE, NORMS, default_errors
from xtiming.stats.quantities import Bias


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of an estimate, checked."""

    norm: Norm
    errors: str | None
    bias: BiasMode | Bias
    noise: NoiseLike
    background: Physical = None
    remove_subject: bool = False
    flat: bool = False
    lag_frequency: str = "mean"
    per_block: bool = False

    def __post_init__(self) -> None:
        check_choice(self.norm, NORMS, "norm")
        if self.errors is not None:
            check_choice(self.errors, ERROR_NAMES, "errors")
        check_choice(self.lag_frequency, ("mean", "weighted"), "lag_frequency")
        check_noise(self.noise)
        if self.per_block and self.errors in (JACKKNIFE, "empirical"):
            raise ValueError(
                f"errors={self.errors!r} measures the scatter of all the data, and per_block=True "
                "keeps blocks apart. Leave one of them out; for measured errors of a part of the "
                "data, select its blocks with .isel, or its times with .select."
            )
        self.attrs(1)

    @property
    def use_blocks(self) -> bool:
        return self.per_block or self.errors == JACKKNIFE

    def attrs(self, channels: int) -> dict[str, Any]:
        """The attributes that record these options, for a result of that many channels."""
        bias = self.bias if isinstance(self.bias, Bias) else Bias(self.bias)
        axis = default_errors("energy", channels)
        kind = f"{JACKKNIFE}_{axis}" if self.errors == JACKKNIFE else self.errors or axis
        chosen = with_kind({"norm": self.norm, "lag_frequency": self.lag_frequency}, kind)
        return chosen | {"flat": int(bool(self.flat))} | bias_attrs(bias)
