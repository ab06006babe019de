"""What tol promises, as assertions."""

import numpy as np

TOLERANCES = 10.0 ** -np.arange(3, 11)
# The dense solves have rounding errors of their own.
REFERENCE_ERROR = 2e-12


def every_answer(y, jacobian, tensor, weights, direction):
    hessian = np.tensordot(weights, tensor, 1)
    return {
        "y": y,
        "value": weights @ y,
        "corrected": weights @ y,
        "gradient": weights @ jacobian,
        "jacobian": jacobian,
        "tangent": jacobian @ direction,
        "corrected_tangent": weights @ jacobian @ direction,
        "hessian_vector": hessian @ direction,
        "hessian": hessian,
        "tensor": tensor,
    }


def ratios(result, exact, tol):
    """Assert the promise, and return estimate over true error where the latter is known."""
    found = []
    for name, estimate in result.error.items():
        scale = np.abs(exact[name]).max()
        error = np.abs(getattr(result, name) - exact[name]).max()
        assert error <= 3 * tol * scale, (name, tol)
        assert error <= 3 * estimate + REFERENCE_ERROR * scale, (name, tol)
        if error > REFERENCE_ERROR * scale:
            found.append(estimate / error)
    return found
