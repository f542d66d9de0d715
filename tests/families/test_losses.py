"""The compiled losses against the same formulas in extended precision."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from reference import LOSSES, Model, make_targets

from tmap._families.family import shares_of
from tmap._families.registry import family_named
from tmap._input.matrices import as_matrix

M = 301


def logit(z, b):
    return b * (1 + (-z).exp()).ln() + (1 - b) * (1 + z.exp()).ln()


def huber(z, b):
    size, delta = abs(z - b), Decimal.from_float(1.35)
    return size**2 / 2 if size <= delta else delta * (size - delta / 2)


def negative_binomial(z, b):
    return (b * (b.ln() - z) if b else 0) - (b + 1) * ((b + 1) / (z.exp() + 1)).ln()


EXACT = {
    "lasso": lambda z, b: (z - b) ** 2 / 2,
    "logistic": logit,
    "poisson": lambda z, b: z.exp() - b * z,
    "binomial": logit,
    "tweedie": lambda z, b: 2 * (z / 2).exp() + 2 * b * (-z / 2).exp() - 4 * b.sqrt(),
    "negative_binomial": negative_binomial,
    "huber": huber,
}


def setup(name, rng, spread, m=M):
    classes = 3 if name == "multinomial" else 1
    b = make_targets(name, rng.standard_normal((m, 3)), rng)
    weights = rng.random(m) * (np.arange(m) % 7 != 6)
    z = spread * rng.standard_normal(classes * m)
    family = family_named(name)
    loss = family.loss(family.targets(b, m), shares_of(weights) if family.is_mean else weights, 2)
    return loss, b, weights, z


def exact_value(name, b, weights, z, dz):
    with localcontext(prec=60):
        rows = np.array([Decimal(u) + Decimal(v) for u, v in zip(z, dz, strict=True)])
        total = Decimal(0)
        for row, label, weight in zip(rows.reshape(-1, len(b)).T, b.tolist(), weights, strict=True):
            if name == "multinomial":
                loss = sum(value.exp() for value in row).ln() - row[label]
            else:
                loss = EXACT[name](row[0], Decimal(label))
            total += Decimal(weight) * loss
        return total / (1 if name == "lasso" else Decimal(weights.sum()))


@pytest.mark.parametrize("spread", [1e-3, 1, 30])
@pytest.mark.parametrize("name", LOSSES)
def test_value_and_gradient(name, spread, instruction_set, rng):
    loss, b, weights, z = setup(name, rng, spread)
    value, slopes, _ = loss.derivatives(z, False)
    model = Model(name, np.eye(M), b, 0.0, sample_weight=weights)
    x = z.reshape(-1, M).T.reshape(model.shape)
    assert value == pytest.approx(float(exact_value(name, b, weights, z, 0 * z)), rel=1e-14)
    np.testing.assert_allclose(slopes, model.gradient(x).T.ravel(), rtol=1e-13, atol=1e-17)


@pytest.mark.parametrize("margin", [0, 40])
@pytest.mark.parametrize("name", ["logistic", "binomial", "negative_binomial"])
def test_value_under_equal_weights_keeps_its_digits(name, margin, instruction_set, rng):
    _, b, _, z = setup(name, rng, 1.0)
    z, weights, family = z + margin * (2 * b - 1), np.ones(M), family_named(name)
    loss = family.loss(family.targets(b, M), shares_of(weights), 1)
    with localcontext(prec=60):
        exact = exact_value(name, b, weights, z, 0 * z)
    assert loss.value(z) == pytest.approx(float(exact), rel=1e-14, abs=0)


@pytest.mark.parametrize("step", [1e-13, 1e-6, 1, 40, 2000])
@pytest.mark.parametrize("spread", [1, 30])
@pytest.mark.parametrize("name", LOSSES)
def test_change_keeps_its_digits(name, spread, step, instruction_set, rng):
    loss, b, weights, z = setup(name, rng, spread, m=37)
    dz = step * rng.standard_normal(len(z))
    with localcontext(prec=60):
        exact = exact_value(name, b, weights, z, dz) - exact_value(name, b, weights, z, 0 * dz)
    assert loss.change(z, dz) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize("name", LOSSES)
def test_curvature_is_the_derivative_of_the_gradient(name, rng):
    loss, _, _, z = setup(name, rng, 1.0)
    v, h = rng.standard_normal(len(z)), 1e-5
    numerical = (loss.derivatives(z + h * v, False)[1] - loss.derivatives(z - h * v, False)[1]) / 2
    hessian = as_matrix(np.eye(len(z)), 1).hessian(loss.derivatives(z, False)[2])
    stand_in = 1e-3 * np.abs(v).max() * 3 / M if name == "huber" else 0  # for outliers' curvature
    np.testing.assert_allclose(hessian.dot(v), numerical / h, rtol=1e-6, atol=1e-11 + stand_in)
