"""Filters written the textbook way, sharing nothing with the compiled one."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import multivariate_normal


def discretised(drift, noise, interval):
    """Van Loan's exact transition matrix and noise covariance."""
    n = len(drift)
    whole = expm(np.block([[-drift, noise], [np.zeros((n, n)), drift.T]]) * interval)
    return whole[n:, n:].T, whole[n:, n:].T @ whole[:n, n:]


def kalman(times, values, mean, covariance, propagate, observe):
    """`observe(mean)` gives the outputs, their Jacobian and the sensors' sds."""
    total = 0.0
    for row, measured in enumerate(values):
        if row:
            mean, covariance = propagate(mean, covariance, times[row - 1], times[row])
        present = ~np.isnan(measured)
        if present.any():
            outputs, jacobian, sd = (np.asarray(part, float)[present] for part in observe(mean))
            variance = jacobian @ covariance @ jacobian.T + np.diag(sd**2)
            total += multivariate_normal(outputs, variance).logpdf(measured[present])
            gain = covariance @ jacobian.T @ np.linalg.inv(variance)
            mean = mean + gain @ (measured[present] - outputs)
            covariance = covariance - gain @ variance @ gain.T
    return total


def linear(drift, noise):
    def propagate(mean, covariance, start, end):
        transition, gathered = discretised(drift, noise, end - start)
        return transition @ mean, transition @ covariance @ transition.T + gathered

    return propagate


def complex_step_jacobian(function, point):
    return np.array(
        [np.imag(function(point + 1e-30j * axis)) / 1e-30 for axis in np.eye(len(point))]
    ).T


def extended(drift, diffusion):
    """The moment equations of the continuous-discrete EKF, by an adaptive solver."""

    def propagate(mean, covariance, start, end):
        n = len(mean)

        def slope(t, flat):
            x, spread = flat[:n], flat[n:].reshape(n, n)
            jacobian, g = complex_step_jacobian(lambda z: drift(t, z), x), diffusion(x)
            return np.r_[drift(t, x), (jacobian @ spread + spread @ jacobian.T + g @ g.T).ravel()]

        flat = np.r_[mean, covariance.ravel()]
        flat = solve_ivp(slope, (start, end), flat, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return flat[:n], flat[n:].reshape(n, n)

    return propagate
