"""A `SeriesModel` as the plain arrays that a stage saves."""

from dataclasses import dataclass

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.series.model import Regression, SeriesModel
from tuner.multiview.series.process import Process
from tuner.multiview.series.trend import Terms
from tuner.multiview.stages.stage import Stage


@dataclass(frozen=True)
class SeriesStage(Stage):
    centre: Array  # with `scale`, it standardises the values for the model
    scale: Array
    knots: Array
    frequencies: Array
    covariates: Array
    components: Array
    alone_coefficients: Array
    alone_variances: Array
    coefficients: Array
    blocks: Array
    covariances: Array

    stored = stored_as(
        *("centre", "scale", "knots", "frequencies", "covariates", "components"),
        *("alone_coefficients", "alone_variances", "coefficients", "blocks", "covariances"),
    )

    @staticmethod
    def fields_of(model: SeriesModel) -> dict[str, Array]:
        return {
            "knots": model.terms.knots,
            "frequencies": model.terms.frequencies,
            "covariates": model.terms.covariates,
            "components": model.joint.process.components,
            "alone_coefficients": model.alone.coefficients,
            "alone_variances": model.alone.process.variances,
            "coefficients": model.joint.coefficients,
            "blocks": model.joint.process.blocks,
            "covariances": model.joint.process.covariances,
        }

    @property
    def model(self) -> SeriesModel:
        return SeriesModel(
            Terms(self.knots, self.frequencies, self.covariates),
            Regression(self.alone_coefficients, Process.independent(self.components, self.alone_variances)),
            Regression(self.coefficients, Process(self.components, self.blocks, self.covariances)),
        )
