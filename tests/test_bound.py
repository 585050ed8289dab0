import numpy as np
import pandas as pd
import pytest

import distpmcmc
from distpmcmc.analysis.bound import variance_bounds
from distpmcmc.models import BUILTIN_MODELS, OBSERVATIONS, state_space

QUIETLY = {"backend": "serial", "progress": False, "seed": 1}
COUNTS = np.array([12, 15, np.nan, np.nan, 22, 19, 25, 21, np.nan, 30, 26, 33])
Q, R = 0.04, 0.09


def kalman(y, drift, obs_var):
    """Means and variances of the filter and of the Rauch-Tung-Striebel smoother, for x0 ~ N(y[0], 1)."""
    mean, var = [y[0]], [1.0]
    for value, noise in zip(y, np.broadcast_to(obs_var, y.shape), strict=True):
        m, p = mean[-1] + drift, var[-1] + Q
        if not np.isnan(value):
            gain = p / (p + noise)
            m, p = m + gain * (value - m), (1 - gain) * p
        mean.append(m)
        var.append(p)
    smooth_mean, smooth_var = list(mean), list(var)
    for t in reversed(range(len(y))):
        gain = var[t] / (var[t] + Q)
        smooth_mean[t] += gain * (smooth_mean[t + 1] - mean[t] - drift)
        smooth_var[t] += gain**2 * (smooth_var[t + 1] - var[t] - Q)
    return np.array([mean, var, smooth_mean, smooth_var])[:, 1:]


def test_m0_bounds_and_states_are_the_kalman_filter_and_smoother(tmp_path):
    prior = {"b0": 0.1, "process_var": Q, "obs_var": R}
    results = distpmcmc.run(COUNTS, tmp_path / "s", models=["M0"], prior=prior, path_thin=1, **QUIETLY)
    _, filter_var, mean, var = kalman(np.log(COUNTS), 0.1, R)
    table = results.bound(draws=5)
    np.testing.assert_allclose(table["filtering_bound"], np.sqrt(filter_var), rtol=1e-5)
    np.testing.assert_allclose(table["smoothing_bound"], np.sqrt(var), rtol=1e-5)
    assert "filtering_rmse" not in table

    states, error = results.states(), 4 / np.sqrt(results.status()["ess_bulk"].item())
    assert (np.abs(states["log_mean"] - mean) < error * np.sqrt(var)).all()
    np.testing.assert_allclose(states["log_sd"], np.sqrt(var), rtol=error)
    np.testing.assert_allclose(states["mean"], np.exp(mean + var / 2), rtol=error * np.sqrt(var.max()))
    for key, z in (("q025", -1.96), ("q975", 1.96)):  # Such a quantile's error is 2.7 times a mean's.
        assert (np.abs(np.log(states[key]) - mean - z * np.sqrt(var)) < 2.7 * error * np.sqrt(var)).all()


def test_known_standard_errors_enter_row_by_row(tmp_path):
    se = np.linspace(0.05, 0.6, COUNTS.size)
    data = pd.DataFrame({"year": 2000 + np.arange(COUNTS.size), "count": COUNTS, "se": se}).dropna()
    options = {"models": ["M0"], "prior": {"process_var": Q}, "se_column": "se", "draws": 20}
    results = distpmcmc.run(data, tmp_path / "s", **options, **QUIETLY)
    table = results.bound(draws=5)
    np.testing.assert_allclose(table["smoothing_bound"] ** 2, kalman(np.log(COUNTS), 0, se**2)[3], rtol=1e-5)
    assert table["time"].iloc[2] == "2002"
    assert np.isfinite(results.residuals()["residual"]).all()


def test_recursions_invert_the_information_matrix_of_the_path():
    rng, steps = np.random.default_rng(1), 7
    slope, information = rng.normal(size=steps), rng.exponential(size=steps)
    squared = slope**2 + rng.exponential(size=steps)

    def covariance(n):
        diagonal = np.append(1 / 0.5, 1 / Q + information[:n]) + np.append(squared[:n] / Q, 0)
        return np.linalg.inv(np.diag(diagonal) - np.diag(slope[:n] / Q, 1) - np.diag(slope[:n] / Q, -1))

    columns = (values[:, None] for values in (slope, squared, information))
    filtering, smoothing = variance_bounds(0.5, np.array([Q]), *columns)
    np.testing.assert_allclose(filtering[:, 0], [covariance(n)[-1, -1] for n in range(1, steps + 1)])
    np.testing.assert_allclose(smoothing[:, 0], np.diag(covariance(steps))[1:])


@pytest.mark.parametrize("priors", ["paper", "unit-free"])
@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_slope_matches_finite_differences(name, priors):
    model, rng = state_space(BUILTIN_MODELS[name], COUNTS, priors=priors), np.random.default_rng(2)
    params = {key: prior.ppf(rng.uniform(0.1, 0.9, 50)) for key, prior in model.priors.items()}
    x, h = rng.uniform(0, 4, 50), 1e-5
    difference = (model.transition(x + h, params) - model.transition(x - h, params)) / (2 * h)
    np.testing.assert_allclose(model.slope(x, params), difference, rtol=1e-6, atol=1e-6)


def test_every_model_under_every_observation(tmp_path):
    options = {"observation": list(OBSERVATIONS), "priors": "unit-free", "chains": 1, "draws": 20}
    table = distpmcmc.run(COUNTS, tmp_path / "s", **options, **QUIETLY).bound(draws=10)
    assert len(table) == 5 * len(OBSERVATIONS) * COUNTS.size
    assert (table["smoothing_bound"] > 0).all()
    assert (table["smoothing_bound"] <= table["filtering_bound"] * (1 + 1e-9)).all()
    by_step = table.pivot_table("filtering_bound", ["model", "setting"], "t")
    assert (by_step[4] > by_step[5]).all()  # An observation after a gap brings information.


def test_m0_errors_attain_their_bounds(tmp_path):
    params, steps = {"b0": 0.0, "process_var": Q, "obs_var": R}, 1500
    sweep = tmp_path / "sweep.toml"
    truth = ", ".join(f"{name} = {value}" for name, value in (params | {"x0": 3.0}).items())
    sweep.write_text(f'simulate = [{{ model = "M0", steps = {steps}, params = {{ {truth} }} }}]')
    options = {"models": ["M0"], "prior": params, "chains": 1, "draws": 400, "path_thin": 1}
    table = distpmcmc.run(sweep, tmp_path / "s", **options, **QUIETLY).bound(draws=20)
    for path in ("filtering", "smoothing"):
        rmse = table[f"{path}_rmse"].iloc[0]
        assert rmse == pytest.approx(np.sqrt(np.mean(table[f"{path}_error"] ** 2)))
        # Errors are correlated by about 0.52 a step, which leaves an RMSE a relative variance of 0.88 / T.
        assert rmse == pytest.approx(table[f"{path}_bound"].median(), rel=4 * np.sqrt(0.88 / steps))
        assert rmse < table[f"{path}_block_rmse"].iloc[0] < 1.15 * rmse  # A block's mean is noisier.
