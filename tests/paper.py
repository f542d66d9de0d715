"""The paper's partition and CG, in NumPy."""

import itertools

import numpy as np
from reference import soft_threshold


def paper_partition(x, g, gamma, epsilon):
    move = x - soft_threshold(x - g, gamma)
    eps = min(epsilon, np.linalg.norm(move))
    positive = (x > eps) | ((x >= 0) & (x <= eps) & (g <= -gamma))
    negative = (x < -eps) | ((-eps <= x) & (x <= 0) & (g >= gamma))
    near_zero = (
        ((np.abs(x) <= eps) & (np.abs(g) < gamma))
        | ((-eps <= x) & (x < 0) & (g <= -gamma))
        | ((x > 0) & (x <= eps) & (g >= gamma))
    )
    assert np.all(positive.astype(int) + negative + near_zero == 1)
    side = positive.astype(int) - negative
    return side, g + gamma * side, np.linalg.norm(np.where(near_zero, move, g + gamma * side))


def paper_cg(H, rhs, mu, tau):
    M = H + mu * np.eye(len(rhs))
    p, r, d = np.zeros(len(rhs)), rhs, rhs
    for steps in itertools.count(1):
        alpha = (r @ r) / (d @ M @ d)
        p, previous, r = p + alpha * d, r, r - alpha * M @ d
        if np.linalg.norm(r) <= tau * min(mu * np.linalg.norm(p), np.linalg.norm(rhs)):
            return p, steps
        d = r + (r @ r) / (previous @ previous) * d
