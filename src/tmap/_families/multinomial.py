"""Multinomial logistic regression, with a linear predictor for each class."""

import numpy as np

from tmap._families.family import Classifier
from tmap._families.kernels import MultinomialLoss
from tmap._runtime.types import Vector


class Multinomial(Classifier):
    name, kernel, link = "multinomial", MultinomialLoss, "multinomial logit"
    predictor_per_class = True

    def null_intercept(self, totals: Vector) -> Vector:
        return np.log(totals)

    def reported(self, intercepts: Vector) -> Vector:
        return intercepts - intercepts.mean(axis=-1, keepdims=True)
