"""Recover a sum of 40 cosines from an eighth of its samples, without forming a matrix."""

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

import tmap

rng = np.random.default_rng(0)
n, tones = 8192, 40
spectrum = np.zeros(n)
spectrum[rng.choice(n, tones, replace=False)] = rng.choice([-1, 1], tones) * rng.uniform(
    1, 5, tones
)
signal = idct(spectrum, norm="ortho")
kept = rng.choice(n, n // 8, replace=False)
samples = signal[kept] + 0.01 * rng.standard_normal(len(kept))


def sample(x: np.ndarray) -> np.ndarray:
    return idct(x, norm="ortho")[kept]


def spread(values: np.ndarray) -> np.ndarray:
    whole = np.zeros(n)
    whole[kept] = values
    return dct(whole, norm="ortho")


A = LinearOperator((len(kept), n), matvec=sample, rmatvec=spread, dtype=float)
result = tmap.lasso(A, samples, 0.02 * tmap.gamma_max(A, samples))
print(result, end="\n\n")

error = np.linalg.norm(idct(result.x, norm="ortho") - signal) / np.linalg.norm(signal)
print(f"Found {np.count_nonzero(spectrum[result.support])} of {tones} tones", end=" ")
print(f"from {len(kept)} of {n} samples, in {result.passes:.0f} transforms")
print(f"Error of the recovered signal: {error:.1%}")
