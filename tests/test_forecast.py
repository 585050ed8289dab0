import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distpmcmc
from distpmcmc.errors import InputError
from distpmcmc.models import BUILTIN_MODELS, growth_model, simulate

QUIETLY = {"backend": "serial", "progress": False, "seed": 1}
VALUES = np.array([100.0, 90, 95, np.nan, 70, 80, 60, 65])
B0, Q, R, X0 = -0.05, 0.04, 0.02, 4.6
KNOWN = {"process_var": Q, "obs_var": R, "x0": X0}


def kalman_predictions(y, drift_var):
    """The mean and covariance of (x_t, b0) before each observation, and after the last."""
    mean, cov, move = np.array([X0, B0]), np.diag([0.0, drift_var]), np.array([[1.0, 1], [0, 1]])
    for value in y:
        mean, cov = move @ mean, move @ cov @ move.T + np.diag([Q, 0])
        yield mean, cov
        if not np.isnan(value):
            gain = cov[0] / (cov[0, 0] + R)
            mean, cov = mean + gain * (value - mean[0]), cov - np.outer(gain, cov[0])


@pytest.mark.parametrize("path_thin", [1, 0])
def test_m0_forecast_has_its_closed_form(tmp_path, path_thin):
    prior = KNOWN | {"b0": f"normal({B0}, 0.1)"}
    results = distpmcmc.run(
        VALUES, tmp_path / "s", models=["M0"], prior=prior, path_thin=path_thin, **QUIETLY
    )
    table = results.forecast(6, threshold=45, trajectories=50_000).query("model == 'M0'")
    ahead = list(kalman_predictions(np.append(np.log(VALUES), [np.nan] * 6), 0.1**2))[-6:]
    exact = stats.norm([mean[0] for mean, _ in ahead], [np.sqrt(cov[0, 0]) for _, cov in ahead])

    def is_near(found, chance):  # At least 1,000 independent posterior draws lie behind it.
        return (np.abs(found - chance) < 4 * np.sqrt(chance * (1 - chance) / 1000)).all()

    for key, chance in (("q025", 0.025), ("q25", 0.25), ("median", 0.5), ("q75", 0.75), ("q975", 0.975)):
        assert is_near(exact.cdf(np.log(table[key])), chance)
    assert is_near(table["below_threshold"], exact.cdf(np.log(45)))
    # Staying above the threshold at every step is an orthant of the path's joint normal distribution.
    first = ahead[0][1]
    lag = np.array([np.ones(6), np.arange(6)]).T
    path_cov = lag @ first @ lag.T + Q * np.minimum.outer(np.arange(6), np.arange(6))
    survives = stats.multivariate_normal(-exact.mean(), path_cov, seed=1).cdf(np.full(6, -np.log(45)))
    assert is_near(table["quasi_extinction"].iloc[-1], 1 - survives)
    assert table["t"].tolist() == list(range(9, 15))


@pytest.fixture(scope="module")
def two_models(tmp_path_factory):
    out = tmp_path_factory.mktemp("forecast") / "s"
    return distpmcmc.run(VALUES, out, models=["M0", "M1"], priors="unit-free", **QUIETLY)


def test_average_is_the_mixture_of_the_models(two_models):
    priors = {"M0": 1, "ricker": 3}
    table = two_models.forecast(5, 50, model_priors=priors)
    chances = table.pivot_table("quasi_extinction", "step", "model")
    weights = two_models.compare(priors).set_index("model")["probability"]
    np.testing.assert_allclose(chances["average"], chances[["M0", "M1"]] @ weights)
    median = table.query("model == 'average'")["median"].iloc[-1]
    at_median = two_models.forecast(5, median, model_priors=priors)["below_threshold"].iloc[-1]
    assert at_median == pytest.approx(0.5, abs=1e-3)


def test_forecast_is_seeded_and_independent_of_the_selection(two_models):
    table = two_models.forecast(3)
    pd.testing.assert_frame_equal(table, two_models.forecast(3))
    assert table["quasi_extinction"].isna().all()
    assert (table["median"] != two_models.forecast(3, seed=5)["median"]).all()
    alone = two_models.forecast(3, models="M1")
    assert alone["median"].tolist() == 2 * table.query("model == 'M1'")["median"].tolist()


def test_trajectories_that_overflow_or_die_stay_so(tmp_path):
    @growth_model(push="normal(0.02, 0.001)")
    def repelled(x, push):
        return push * (x - 4.2) ** 3

    results = distpmcmc.run(VALUES, tmp_path / "s", models=[repelled], prior=KNOWN, draws=100, **QUIETLY)
    table = results.forecast(1000, threshold=1e-100, trajectories=400).query("model == 'repelled'")
    last = table.iloc[-1]
    assert (last["q025"], last["q975"]) == (0, np.inf)
    assert last["exploded"] + last["quasi_extinction"] == pytest.approx(1)
    assert table["exploded"].is_monotonic_increasing
    assert not table[["q025", "median", "q975"]].isna().any(axis=None)


@pytest.mark.parametrize("bad", [{"steps": 0}, {"threshold": 0}, {"threshold": np.nan}, {"seed": -1}])
def test_bad_requests_are_refused(two_models, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        two_models.forecast(**({"steps": 3} | bad))


def test_m0_residuals_are_the_standardised_kalman_innovations(tmp_path):
    prior = KNOWN | {"b0": f"normal({B0}, 1e-6)"}
    table = distpmcmc.run(VALUES, tmp_path / "s", models=["M0"], prior=prior, draws=50, **QUIETLY).residuals()
    y = np.log(VALUES)
    mean, var = np.array([(m[0], cov[0, 0] + R) for m, cov in kalman_predictions(y, 0)]).T
    seen = ~np.isnan(y)
    assert table["t"].tolist() == [1, 2, 3, 5, 6, 7, 8]
    # 25,600 particles, of which the weights may waste half.
    np.testing.assert_allclose(
        table["pit"], stats.norm.cdf(y, mean, np.sqrt(var))[seen], atol=2 / 12_800**0.5
    )
    np.testing.assert_allclose(table["predicted"], np.exp(mean[seen]), rtol=4 * 0.2 / 12_800**0.5)


def test_residuals_of_small_counts_are_standard_normal_only_under_the_true_model(tmp_path):
    truth = {"a": 0.0, "b": -0.5, "process_var": 0.2, "x0": 0.0}
    rng = np.random.default_rng(3)
    counts = simulate(BUILTIN_MODELS["gompertz"], truth, 300, rng=rng, observation="poisson").values
    assert (counts == 0).mean() > 0.25
    options = {"models": ["gompertz"], "observation": "poisson", "chains": 1, "draws": 20}
    variants = {"right": {}, "wrong": {"a": 0.5}}
    prior = truth | {"x0": "normal(0, 0.1)"}
    results = distpmcmc.run(
        counts, tmp_path / "s", prior=prior, prior_variants=variants, **options, **QUIETLY
    )
    right, wrong = (
        stats.kstest(z, "norm").pvalue for _, z in results.residuals().groupby("setting")["residual"]
    )
    assert wrong < 0.001 < right
