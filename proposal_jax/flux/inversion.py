"""From measured counts to parameters, by least squares about the present values.

With the derivatives J of the counts, their inverse variances W and the parameters' prior covariance C, the covariance
after the measurement is (JᵀWJ + C⁻¹)⁻¹, and the parameters move by that times JᵀW r, for the residuals r. See
Tarantola, Inverse Problem Theory (2005), chapter 3.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from proposal_jax.errors import InputError, check_each, look_up, warn_caller
from proposal_jax.numerics.inputs import as_reals

MAX_NUMBERS = 10_000

#: From so many expected counts on, their logarithm is fitted. It is far more nearly linear in a density.
_MANY = 20.0
_MISFIT = 1.5  # χ² for each pixel, beside its scatter
_NONLINEAR = 1.0  # a change of that logarithm


class Inversion(NamedTuple):
    """The outcome of `Counts.invert`.

    Attributes:
        values: The fitted parameters by name, as `with_parameters` takes them. A density may come out negative.
        errors: Their standard deviations, likewise.
        covariance: (P, P), for all P numbers in the order of `values`, with each array flattened.
        chi_squared: Of the pixels at the fitted values. That of a good fit is near `pixels`, or below.
        pixels: How many were used.
    """

    values: dict[str, Any]
    errors: dict[str, Any]
    covariance: np.ndarray
    chi_squared: float
    pixels: int


def invert(counts: Any, observed: Any, errors: Any) -> Inversion:
    """See `Counts.invert`."""
    if not counts.gradient:
        raise InputError("These counts have no derivatives; compute them with parameters=['density.voxels'] or others.")
    if (size := sum(map(np.size, counts.parameters.values()))) > MAX_NUMBERS:
        raise InputError(
            f"The parameters are {size:,} numbers, and a covariance is limited to {MAX_NUMBERS:,}; use larger voxels, "
            "or fit with expected_counts."
        )
    observed = np.asarray(as_reals("observed", observed))
    if observed.shape != counts.value.shape:
        raise InputError(f"observed has the shape {observed.shape}; give {counts.value.shape}, that of the counts.")
    check_each("observed", observed, ~(observed < 0) & (observed != np.inf), "give counts, or NaN to leave a pixel out")
    if unexplained := np.count_nonzero((counts.value == 0) & (observed > 0)):
        warn_caller(f"{unexplained:,} pixels have counts where none are expected, and are left out.")

    used = (counts.value > 0) & ~np.isnan(observed)
    mean, found = counts.value[used], observed[used]
    deviation = np.sqrt(mean + counts.error[used] ** 2)
    # The half takes away the bias of a Poisson number's logarithm.
    residual = np.where(mean >= _MANY, mean * np.log((found + 0.5) / mean), found - mean) / deviation
    slopes = counts.jacobian()[used] / deviation[:, None]
    covariance = _covariance(slopes.T @ slopes, errors, counts.parameters)
    shift = covariance @ (residual @ slopes)
    fitted = slopes @ shift
    chi_squared = float(((residual - fitted) ** 2).sum())
    if chi_squared > _MISFIT * len(mean) + 10 * np.sqrt(2 * len(mean)):
        warn_caller(
            f"chi_squared is {chi_squared:.3g} for {len(mean):,} pixels, so the fit does not describe the counts, and "
            "its errors mean nothing. Check the exposure, the efficiency and the order of the axes; free more "
            "parameters; or raise count."
        )
    elif (most := abs(fitted * deviation / mean).max(initial=0)) > _NONLINEAR:
        warn_caller(
            f"The fit changes a pixel's counts by a factor of {np.exp(min(most, 100)):.2g}, over which they are not "
            "linear. Start nearer to the result, or fit with expected_counts."
        )
    shifts, deviations = (_by_name(x, counts.parameters) for x in (shift, np.sqrt(covariance.diagonal().clip(0))))
    values = {name: value + shifts[name] for name, value in counts.parameters.items()}
    return Inversion(values, deviations, covariance, chi_squared, len(mean))


def _covariance(information: np.ndarray, errors: Any, parameters: Mapping[str, Any]) -> np.ndarray:
    size = len(information)
    if not isinstance(errors, Mapping):
        prior = np.asarray(as_reals("errors", errors, "a dict of standard deviations by name, or a covariance"))
        if prior.shape != (size, size) or not np.allclose(prior, prior.T) or (prior.diagonal() < 0).any():
            raise InputError(
                f"errors has the shape {prior.shape}; give a dict such as {{{next(iter(parameters))!r}: 0.5}}, or a "
                f"symmetric covariance of ({size}, {size})."
            )
        return np.linalg.solve(np.eye(size) + prior @ information, prior)
    given = {name: np.zeros(np.shape(value)) for name, value in parameters.items()}
    for name, error in errors.items():
        own, field = look_up("errors", name, given), f"errors[{name!r}]"
        error = np.asarray(as_reals(field, error))
        if error.shape not in ((), own.shape):
            raise InputError(f"{field} has the shape {error.shape}; give {own.shape}, or one number.")
        check_each(field, error, error >= 0, "give standard deviations of at least 0")
        own += error
    deviation = np.concatenate(list(map(np.ravel, given.values())))
    free, covariance = np.ix_(deviation > 0, deviation > 0), np.zeros((size, size))
    precision = information[free] + np.diag(deviation[deviation > 0] ** -2)
    try:
        root = np.linalg.inv(np.linalg.cholesky(precision))
    except np.linalg.LinAlgError:
        raise InputError("errors is inf for parameters that the counts do not fix; give them finite errors.") from None
    covariance[free] = root.T @ root
    return covariance


def _by_name(numbers: np.ndarray, like: Mapping[str, Any]) -> dict[str, Any]:
    parts = np.split(numbers, np.cumsum([np.size(x) for x in like.values()])[:-1])
    return {name: part.reshape(np.shape(x))[()] for (name, x), part in zip(like.items(), parts, strict=True)}
