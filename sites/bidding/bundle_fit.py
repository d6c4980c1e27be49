"""The concave fit for bundles of resources: QP (17) of Scaglione and Karakoç, by OSQP."""

import signal

import clarabel
import numpy as np
import osqp
from scipy import sparse

from coordinator.arrays import Floats
from coordinator.errors import SolverError
from sites.bidding.samples import Samples

_RESOLUTION = 1e-7  # of the utilities' range: what OSQP's answer can be trusted to
_ITERATIONS = 10_000  # of OSQP, after which Clarabel takes over
_INTERRUPTED = osqp.SolverStatus.OSQP_SIGINT


def fit_bundles(samples: Samples) -> Floats:
    """The fitted utility û at each of the samples' bundles."""
    utility, amounts = samples.utility, samples.amounts
    base, scale = utility.min(), np.ptp(utility)
    if scale == 0:
        return utility
    reach = np.ptp(amounts, axis=0)
    places = (amounts - amounts.min(axis=0)) / np.where(reach > 0, reach, 1)
    target = (utility - base) / scale
    fitted = _fit(places, target, samples.repeats.astype(float))
    if np.abs(fitted - target).max() < _RESOLUTION:
        return utility
    return np.asarray(base + scale * fitted)


def _fit(places: Floats, target: Floats, weights: Floats) -> Floats:
    """Start with the pairs of near neighbours, and add other pairs as they are violated."""
    n, k = places.shape
    steps = places[None] - places[:, None]  # [i, j] = yⱼ − yᵢ
    pairs = np.zeros((n, n), dtype=bool)
    nearest = np.argsort((steps**2).sum(axis=2), axis=1, kind="stable")[:, 1 : 4 * k + 1]
    np.put_along_axis(pairs, nearest, True, axis=1)
    rising = sparse.hstack([sparse.csr_array((n * k, n)), -sparse.eye_array(n * k)])
    while True:
        i, j = np.nonzero(pairs)
        values = np.column_stack([np.ones(len(i)), -np.ones(len(i)), -steps[i, j]])
        columns = np.column_stack([j, i, n + k * i[:, None] + np.arange(k)])
        rows = np.repeat(np.arange(len(i)), k + 2)
        below = sparse.coo_array((values.ravel(), (rows, columns.ravel())), (len(i), n + n * k))
        constraints = sparse.vstack([below, rising])
        if (solution := _project(target, weights, constraints)) is None:
            solution = _project_by_interior_point(target, weights, constraints)

        fitted, slopes = solution[:n], solution[n:].reshape(n, k)
        excess = fitted[None] - fitted[:, None] - np.einsum("ijk,ik->ij", steps, slopes)
        excess[pairs] = 0
        worst = np.argsort(-excess, axis=1, kind="stable")[:, : 2 * k]
        violated = np.take_along_axis(excess, worst, axis=1) > _RESOLUTION / 10
        if not violated.any():
            return fitted
        pairs[np.nonzero(violated)[0], worst[violated]] = True


def _project(target: Floats, weights: Floats, constraints: sparse.sparray) -> Floats | None:
    """The x with `constraints @ x ≤ 0` whose first entries are nearest to `target`, if found."""
    rows = constraints.shape[0]
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        *_standard_form(target, weights, constraints),
        np.full(rows, -np.inf),
        np.zeros(rows),
        eps_abs=1e-9,
        eps_rel=1e-9,
        max_iter=_ITERATIONS,
        adaptive_rho_interval=50,  # by iterations, not by the clock, so that runs repeat
        verbose=False,
    )
    while (result := solver.solve(raise_error=False)).info.status_val == _INTERRUPTED:
        signal.raise_signal(signal.SIGINT)  # OSQP took the Ctrl-C that was meant for the program
    return np.array(result.x) if result.info.status == "solved" else None


def _project_by_interior_point(
    target: Floats, weights: Floats, constraints: sparse.sparray
) -> Floats:
    """The same QP by Clarabel, for the scattered bundles on which OSQP's iteration stalls."""
    rows = constraints.shape[0]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    problem = *_standard_form(target, weights, constraints), np.zeros(rows)
    cones = [clarabel.NonnegativeConeT(rows)]
    for tolerance in (1e-11, 1e-8, 1e-6):  # it can stall short of the finest
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        result = clarabel.DefaultSolver(*problem, cones, settings).solve()
        if str(result.status) in ("Solved", "AlmostSolved"):
            return np.array(result.x)
    raise SolverError(f"No curve could be fitted to the samples: {result.status}.")


def _standard_form(
    target: Floats, weights: Floats, constraints: sparse.sparray
) -> tuple[sparse.csc_matrix, Floats, sparse.csc_matrix]:
    padding = (0, constraints.shape[1] - len(target))
    quadratic = sparse.csc_matrix(sparse.diags_array(np.pad(weights, padding)))
    return quadratic, np.pad(-weights * target, padding), sparse.csc_matrix(constraints)
