"""Diffusion on a square with no flux through its sides, and its limit by a direct solve."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

import fpsens


class Diffusion(fpsens.Problem):
    """z <- z - L z + x[0] sources from x[1]^2 first, with y = |z - target|^2 / 2 (and z[0]).

    The sum of z is conserved, unless a ``leak`` makes the problem regular.
    """

    x0, design_names = np.array([1.0, 1.2]), ("power", "fill")

    def __init__(self, n, leak=0.0, responses=1):
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)).tolil()
        line[0, 0] = line[-1, -1] = 1
        random = np.random.default_rng(n)
        self.leak = leak / n**2
        self.L = (0.22 * sparse.kronsum(line, line) + self.leak * sparse.eye(n * n)).tocsr()
        self.sources, self.first, self.target = random.random((3, n * n))
        self.sources = (self.sources - self.sources.mean()) / n
        self.response_names = ("misfit", "corner")[:responses]

    def initial_state(self, x):
        return x[1] ** 2 * self.first

    def initial_state_tangent(self, x, dx):
        return 2 * x[1] * dx[1] * self.first

    def initial_state_adjoint(self, x, zbar):
        return np.array([0, 2 * x[1] * zbar @ self.first])

    def initial_state_second_adjoint(self, x, zbar, dx):
        return self.initial_state_adjoint(dx, zbar)

    def residual(self, z, x):
        return self.L @ z - x[0] * self.sources

    def response(self, z, x):
        return np.array([np.sum((z - self.target) ** 2) / 2, z[0]])[: len(self.response_names)]

    def residual_tangent(self, z, x, dz, dx):
        return self.residual(dz, dx)

    def response_tangent(self, z, x, dz, dx):
        return np.array([(z - self.target) @ dz, dz[0]])[: len(self.response_names)]

    def adjoint(self, z, x, wbar, ybar):
        zbar = self.L @ wbar + ybar[0] * (z - self.target)
        zbar[0] += ybar[1:].sum()
        return zbar, np.array([-self.sources @ wbar, 0])

    def second_adjoint(self, z, x, wbar, ybar, dz, dx, dwbar):
        return self.L @ dwbar + ybar[0] * dz, np.array([-self.sources @ dwbar, 0])

    def exact(self, x):
        """The misfit, its gradient and its Hessian."""
        pinned = self.L + (not self.leak) * sparse.diags(np.eye(1, len(self.first))[0])
        shape = spsolve(pinned.tocsc(), self.sources)
        shape, level = shape - shape.mean(), self.first.mean() * (not self.leak)
        miss = x[0] * shape + x[1] ** 2 * level - self.target
        dz = np.array([shape, np.full(len(shape), 2 * x[1] * level)])
        return miss @ miss / 2, dz @ miss, dz @ dz.T + np.diag([0, 2 * level * miss.sum()])
