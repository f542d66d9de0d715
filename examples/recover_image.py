"""Recover an image from a third of its Fourier coefficients, as an MRI scanner may have to.

The image is a drawn phantom whose regions each have a phase of their own. It is sparse in Haar
wavelets, so basis pursuit finds it. The picture goes to recover_image.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import tmap

SIDE = 128
ELLIPSES = [  # centre, half-axes and value
    (0.0, 0.0, 0.85, 0.7, 0.6),
    (-0.15, -0.25, 0.35, 0.15, -0.4 + 0.2j),
    (-0.15, 0.25, 0.3, 0.12, -0.4 - 0.2j),
    (0.45, 0.0, 0.15, 0.25, 0.3 + 0.3j),
]


def haar(image: np.ndarray, inverse: bool = False) -> np.ndarray:
    """The orthonormal wavelet transform, or its inverse."""
    image, sizes = image.copy(), [SIDE >> level for level in range(4)]
    for size in sizes[::-1] if inverse else sizes:
        pairs = np.eye(size // 2)
        step = np.vstack([np.kron(pairs, [1, 1]), np.kron(pairs, [1, -1])]) / np.sqrt(2)
        step = step.T if inverse else step
        image[:size, :size] = step @ image[:size, :size] @ step.T
    return image


y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
image = sum(v * (np.hypot((y - y0) / h, (x - x0) / w) < 1) for y0, x0, h, w, v in ELLIPSES)

# Low frequencies hold most of the energy, so they are sampled most.
frequency = np.hypot(*np.meshgrid(fft.fftfreq(SIDE), fft.fftfreq(SIDE)))
sampled = np.random.default_rng(0).random((SIDE, SIDE)) * (frequency + 0.01) < 0.11
b = fft.fft2(image, norm="ortho")[sampled]


def zero_filled(samples: np.ndarray) -> np.ndarray:
    spectrum = np.zeros((SIDE, SIDE), complex)
    spectrum[sampled] = samples
    return fft.ifft2(spectrum, norm="ortho")


A = LinearOperator(
    (len(b), SIDE**2),
    lambda v: fft.fft2(haar(v.reshape(SIDE, SIDE), inverse=True), norm="ortho")[sampled],
    lambda u: haar(zero_filled(u)).ravel(),
    dtype=complex,
)
result = tmap.basis_pursuit(A, b)
print(result, end="\n\n")

views = {
    "Original": image,
    f"{sampled.mean():.0%} of its spectrum": fft.fftshift(sampled),
    "The rest taken as zero": zero_filled(b),
    "Basis pursuit": haar(result.x.reshape(SIDE, SIDE), inverse=True),
}
errors = [np.linalg.norm(view - image) / np.linalg.norm(image) for view in [*views.values()][2:]]
print(f"Relative error: {errors[0]:.0%} with zeros, {errors[1]:.0e} by basis pursuit")
print(f"Calls of the operator: {result.passes:.0f}")

figure, axes = plt.subplots(1, 4, figsize=(9, 2.5), layout="constrained")
for ax, (title, view) in zip(axes, views.items(), strict=True):
    ax.imshow(np.abs(view), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title, fontsize="medium")
    ax.set_axis_off()
figure.savefig("recover_image.png", dpi=90)
