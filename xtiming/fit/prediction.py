"""From a model of the fitted quantities to every quantity that it fixes, beside the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import FloatArray
from xtiming.spectra.dataset import VALUE_DIMS
from xtiming.spectra.select import Selection
from xtiming.stats import ingram2019
from xtiming.stats.detection import invalidating_flags
from xtiming.stats.numerics import nan_unless_positive, remove_whole_turns


@dataclass(frozen=True, eq=False)
class Predictor:
    """A `model` here is (channel, frequency, fitted quantity), in the units of the data."""

    #: The fitted points, with all their quantities.
    spectra: xr.Dataset
    #: The `residuals` of the fit.
    residuals: xr.Dataset

    @cached_property
    def fitted(self) -> list[str]:
        return list(self.residuals["quantity"].values.tolist())

    @cached_property
    def _selection(self) -> Selection:
        """Its curves are (channel, frequency)."""
        return Selection(self.spectra, self.spectra["quantity"].values.tolist(), "frequency")

    @cached_property
    def quantities(self) -> list[str]:
        """The names of all the quantities that the model fixes."""
        return list(self.values(self.residuals["model"].values))

    def values(self, model: FloatArray) -> dict[str, FloatArray]:
        """Return the model of each quantity that it fixes, as (channel, frequency)."""
        selection = self._selection
        given = {name: model[..., index] for index, name in enumerate(self.fitted)}
        if selection.edits.has_custom_values:  # then the usual relations need not hold
            return given
        known = {name: values / selection.edit_factor(name) for name, values in given.items()}
        estimate = selection.estimate
        # Each of these is another quantity times a factor.
        scaled = {
            "covariance": ("modulus", estimate.cross_to_covariance),
            "covariance_real": ("real", estimate.cross_to_covariance),
            "covariance_imag": ("imag", estimate.cross_to_covariance),
            "time_lag": ("phase", estimate.phase_to_time_lag),
        }
        for name, (other, factor) in scaled.items():
            if name in known:
                known.setdefault(other, known[name] / factor)
        if "rms" in known:
            known.setdefault("power", known["rms"] ** 2 / estimate.bandwidth)

        G = None
        if "real" in known and "imag" in known:
            G = known["real"] + 1j * known["imag"]
        elif "modulus" in known and "phase" in known:
            G = known["modulus"] * np.exp(1j * known["phase"])
        if G is not None:
            parts = {"real": G.real, "imag": G.imag, "modulus": np.abs(G), "phase": np.angle(G)}
            known = parts | known

        for name, (other, factor) in scaled.items():
            if other in known:
                known.setdefault(name, known[other] * factor)
        if "power" in known:
            known.setdefault("rms", ingram2019.rms(known["power"], estimate.bandwidth))
        names = [name for name in selection.quantities if name in known]
        return {name: given.get(name, known[name] * selection.edit_factor(name)) for name in names}

    def check_quantities(self, quantities: list[str]) -> None:
        """Refuse a quantity that the model does not fix."""
        for name in quantities:
            if name in self._selection.quantities and name not in self.quantities:
                raise ValueError(
                    f"A fit of {' and '.join(self.fitted)} does not fix {name}. Choose from "
                    f"{', '.join(self.quantities)}."
                )
            check_choice(name, self.quantities, "quantity")

    def _stack(self, model: FloatArray, quantities: list[str]) -> FloatArray:
        values = self.values(model)
        return np.stack([values[name] for name in quantities], axis=-1)

    def as_spectra(self, model: FloatArray) -> xr.Dataset:
        """Return the spectra with the model in place of their values."""
        spectra = self.spectra.sel(quantity=self.quantities)
        values = self._stack(model, self.quantities)
        return spectra.assign(value=spectra.variables["value"].copy(data=values))

    def compare(self, model: FloatArray, quantities: list[str]) -> xr.Dataset:
        """Return a Dataset like the `residuals` of the fit, for this model and these quantities."""
        selection = self._selection
        residuals = self.residuals
        errors = []
        is_used = []
        for name in quantities:
            if name in self.fitted:
                index = self.fitted.index(name)
                errors.append(
                    residuals.get("error_at_model", residuals["error"]).values[..., index]
                )
                is_used.append(residuals["used"].values[..., index])
            else:
                errors.append(selection.get("error", name))
                is_valid = selection.get("flag") & invalidating_flags(name) == 0
                is_used.append(residuals["used"].values.any(axis=-1) & is_valid)
        error = np.stack(errors, axis=-1)

        spectra = self.spectra.sel(quantity=quantities)
        values = self._stack(model, quantities)
        periods = np.stack([selection.periods(name) for name in quantities], axis=-1)
        difference = remove_whole_turns(spectra["value"].values - values, periods)
        variables = {
            "model": values,
            "error_at_model": error,
            "residual": difference / nan_unless_positive(error),
            "used": np.stack(is_used, axis=-1),
        }
        return spectra.assign({name: (VALUE_DIMS, array) for name, array in variables.items()})

    def add_band(self, compared: xr.Dataset, models: list[FloatArray]) -> xr.Dataset:
        """Add `model_lower` and `model_upper`, which hold the central 68% of these models."""
        quantities = compared["quantity"].values.tolist()
        best = compared["model"].values
        periods = np.stack([self._selection.periods(name) for name in quantities], axis=-1)
        changes = [
            remove_whole_turns(self._stack(each, quantities) - best, periods) for each in models
        ]
        lower, upper = best + np.percentile(changes, [15.87, 84.13], axis=0)
        return compared.assign(model_lower=(VALUE_DIMS, lower), model_upper=(VALUE_DIMS, upper))
