"""A design whose model holds as little of the transmit covariance as its constraints allow."""

from functools import cached_property
from typing import ClassVar

from ...core.problem import Problem
from ...solving.formulation import Formulation
from . import sizing


class SizedDesign(Problem):
    """The choice among the forms of ``sizing.Form``."""

    _exact_model: ClassVar = True
    _searches_batches: ClassVar = True

    @property
    def _row_count(self) -> int:
        """The number of rows through which the objective sees a covariance."""
        raise NotImplementedError

    def _model_in(self, form: sizing.Form) -> Formulation:
        """The semidefinite program in one of the forms."""
        raise NotImplementedError

    @cached_property
    def _form(self) -> sizing.Form:
        return sizing.smallest_form(self, self._row_count)

    @property
    def _way_to_less_memory(self) -> str:
        if sizing.quantities_used(self) & {"covariance", "covariances"}:
            return (
                "A function of the covariance needs all of it in the model. Named limits and "
                "functions of v.antenna_power need far less."
            )
        return super()._way_to_less_memory

    def _model(self) -> Formulation:
        if self._relaxing:  # the core solves this one, under an objective or a floor of the user's
            return self._smallest_model()
        return self._model_in(sizing.exported_form(self, self._form))

    def _smallest_model(self) -> Formulation:
        return self._model_in(self._form)
