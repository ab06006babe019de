"""Small fixed points with a character of their own, differentiated by hand."""

import numpy as np

import fpsens


class Pointwise(fpsens.Problem):
    """z <- A z + g(z, x[0]) entry by entry, with y = sum(z^2) / 2 + sum(z).

    ``g(z, a)`` returns g, g_z, g_a, g_zz and g_za; g is linear in a.
    """

    design_names = ("a",)
    response_names = ("y",)

    def __init__(self, g, a, first, matrix=None):
        self.g, self.x0, self.first = g, np.array([a]), np.atleast_1d(np.array(first, float))
        self.A = np.zeros((len(self.first),) * 2) if matrix is None else np.array(matrix, float)

    def initial_state(self, x):
        return self.first.copy()

    def residual(self, z, x):
        return z - self.A @ z - self.g(z, x[0])[0]

    def response(self, z, x):
        return np.array([z @ z / 2 + z.sum()])

    def residual_tangent(self, z, x, dz, dx):
        _, g_z, g_a, _, _ = self.g(z, x[0])
        return dz - self.A @ dz - g_z * dz - g_a * dx[0]

    def response_tangent(self, z, x, dz, dx):
        return np.array([(z + 1) @ dz])

    def adjoint(self, z, x, wbar, ybar):
        _, g_z, g_a, _, _ = self.g(z, x[0])
        return wbar - wbar @ self.A - g_z * wbar + ybar * (z + 1), np.array([-np.sum(g_a * wbar)])

    def second_adjoint(self, z, x, wbar, ybar, dz, dx, dwbar):
        _, _, _, g_zz, g_za = self.g(z, x[0])
        dzbar, dxbar = self.adjoint(z, x, dwbar, 0 * ybar)
        dzbar += ybar * dz - wbar * (g_zz * dz + g_za * dx[0])
        return dzbar, dxbar - np.sum(wbar * g_za * dz)


class Stepped(fpsens.Problem):
    """Any small step in numpy, to first order by complex steps. Responses read single entries."""

    def __init__(self, step, first, x0, responses=1, reads=None):
        self.step, self.first, self.x0 = step, np.array(first, float), np.array(x0, float)
        self.reads = np.eye(responses, len(first)) if reads is None else np.array(reads, float)
        self.design_names = [f"x{i}" for i in range(len(x0))]
        self.response_names = [f"y{i}" for i in range(len(self.reads))]

    def initial_state(self, x):
        return self.first.copy()

    def residual(self, z, x):
        return z - self.step(z, x)

    def response(self, z, x):
        return self.reads @ z

    def residual_tangent(self, z, x, dz, dx):
        return 1e60 * self.residual(z + 1e-60j * dz, x + 1e-60j * dx).imag

    def response_tangent(self, z, x, dz, dx):
        return self.reads @ dz

    def adjoint(self, z, x, wbar, ybar):
        directions = (np.split(row, [len(z)]) for row in np.eye(len(z) + len(x)))
        bar = np.array([wbar @ self.residual_tangent(z, x, *pair) for pair in directions])
        return bar[: len(z)] + ybar @ self.reads, bar[len(z) :]

    def second_adjoint(self, *arguments):
        raise NotImplementedError

    def by_plain_loop(self, steps):
        """The first response, and its derivative by the first design variable."""
        z, x = self.first, self.x0 + 1e-60j * np.eye(len(self.x0))[0]
        for _ in range(steps):
            z = self.step(z, x)
        return (self.reads[0] @ z).real, 1e60 * (self.reads[0] @ z).imag


def logistic(a, first=0.3):
    """Its fixed point 1 - 1/a repels beyond a = 3, where the iteration ends in a cycle."""
    return Pointwise(
        lambda z, a: (a * z * (1 - z), a * (1 - 2 * z), z * (1 - z), -2 * a, 1 - 2 * z), a, first
    )


def affine(matrix, source=1.0, first=None):
    """z <- A z + a source."""
    source = source * np.ones(len(matrix))
    first = 0 * source if first is None else first
    return Pointwise(lambda z, a: (a * source, 0, source, 0, 0), 1.0, first, matrix)


def bistable(a, first):
    """z <- a tanh z: zero repels, and the sign of the first state picks the attractor."""

    def g(z, a):
        t = np.tanh(z)
        return a * t, a * (1 - t * t), t, -2 * a * t * (1 - t * t), 1 - t * t

    return Pointwise(g, a, first)


def exponential(a):
    """z <- a exp z, which has no fixed point beyond a = 1/e."""
    return Pointwise(lambda z, a: np.exp(z) * np.array([[a], [a], [1], [a], [1]]), a, 0.0)
