from dataclasses import replace

import numpy as np
import pytest

import distpmcmc
from distpmcmc.analysis.equilibria import equilibria
from distpmcmc.models import BUILTIN_MODELS, growth_model, state_space

VALUES = [50.0, 200.0, 100.0, 100.0]  # geometric mean 100


def solve(growth, priors="paper", **params):
    model = state_space(BUILTIN_MODELS.get(growth, growth), VALUES, priors=priors)
    return equilibria(model, {name: np.atleast_1d(np.asarray(v, dtype=float)) for name, v in params.items()})


def test_the_papers_own_examples():
    assert solve("M2", b0=0.15, b2=-0.125, b3=0.1).capacity == pytest.approx(6.2, abs=0.01)
    found = solve("M4", b5=-0.05, b6=0.0525, b7=-0.0025)
    assert (found.capacity[0], found.threshold[0], found.strong_allee[0]) == pytest.approx((20, 1, True))


def test_each_regime_of_the_flexible_allee_model():
    # Weak, no real root, two negative roots, Ricker, runaway growth above both roots, growth everywhere.
    found = solve("M4", b5=[2, -1, -2, 2, 2, 1], b6=[1, 1, -3, -1, -3, 1], b7=[-1, -1, -1, 0, 1, 1])
    np.testing.assert_allclose(found.capacity, [2, np.nan, np.nan, 2, np.nan, np.nan])
    np.testing.assert_allclose(found.threshold, [-1, *[np.nan] * 5])
    assert np.flatnonzero(found.weak_allee).tolist() == [0]
    assert np.flatnonzero(found.extinction_only).tolist() == [1, 2]
    assert not found.strong_allee.any()


@pytest.mark.parametrize("name", ["M1", "M2", "M3", "M4"])
def test_closed_forms_agree_with_the_numerical_search(name):
    growth, rng = BUILTIN_MODELS[name], np.random.default_rng(1)
    params = {key: prior.sample(rng, 3000) for key, prior in growth.priors_for("unit-free").items()}
    if name == "M2":  # The paper also calls a repelling root K, and a small b3 puts it beyond any search.
        params["b3"] = -np.sign(params["b2"]) * (0.5 + np.abs(params["b3"]))
    exact = solve(growth, "unit-free", **params)
    searched = solve(replace(growth, name="mine"), "unit-free", **params)
    # The search can miss two roots that share a cell of its grid.
    same = np.isnan(exact.capacity) == np.isnan(searched.capacity)
    assert same.mean() > 0.998
    assert np.isfinite(exact.capacity).sum() > 100
    np.testing.assert_allclose(searched.capacity[same], exact.capacity[same], rtol=1e-9)
    strong = exact.strong_allee & same
    assert (searched.strong_allee == exact.strong_allee)[same].all()
    np.testing.assert_allclose(searched.threshold[strong], exact.threshold[strong], rtol=1e-9)
    assert (searched.extinction_only == exact.extinction_only)[same].all()


def test_results_are_in_the_users_units():
    assert solve("M1", "unit-free", b0=1, b1=-0.5).capacity == pytest.approx(200)
    assert solve("gompertz", "unit-free", a=np.log(3), b=-1).capacity == pytest.approx(300)
    assert solve("beverton-holt", r=np.log(3), h=40).capacity == pytest.approx(80)


def test_mate_limitation_of_zero_is_the_ricker_model():
    found = solve("M3", b0=1, b1=-0.01, b4=0)
    assert found.capacity == pytest.approx(100)
    assert not found.strong_allee.any()


def test_a_users_model_named_like_a_builtin_is_solved_as_written():
    @growth_model(b0="normal(0, 1)", b1="normal(0, 1)")
    def M1(x, b0, b1):
        return b0 + b1 * np.exp(2 * x)

    assert solve(M1, b0=1, b1=-0.01).capacity == pytest.approx(10)


def test_a_parameter_called_k_keeps_its_row(tmp_path):
    @growth_model(r="half_normal(1)", K="lognormal(0, 1)")
    def logistic(x, r, K):
        return r * (1 - np.exp(x) / K)

    options = {"backend": "serial", "progress": False, "seed": 1, "draws": 100, "priors": "unit-free"}
    table = distpmcmc.run(np.array(VALUES), tmp_path / "s", models=[logistic], **options).summary()
    medians = table.set_index("parameter")["median"]
    assert medians["derived_K"] == pytest.approx(100 * medians["K"])


def test_nutria_reference(tmp_path):
    options = {"backend": "serial", "progress": False, "seed": 1, "draws": 2500}
    table = distpmcmc.run("nutria", tmp_path / "s", models=["M4"], **options).summary().set_index("parameter")
    n = table["ess_bulk"].min()
    # K's posterior has an sd near 480. A median's error is 1.25 sd / sqrt(n); its tails are long enough
    # for the outer quantiles' to be twice a normal's 2.7 sd / sqrt(n). The reference is rounded to 10.
    assert table.loc["K", "median"] == pytest.approx(3490, abs=5 + 4 * 1.25 * 480 / np.sqrt(n))
    assert table.loc["K", ["q025", "q975"]].tolist() == pytest.approx(
        [2470, 4350], abs=4 * 5.4 * 480 / n**0.5
    )
    assert table.loc["p_K_exists", "mean"] == pytest.approx(0.97, abs=0.005 + 4 * np.sqrt(0.03 / n))
    assert 0.45 < table.loc["p_C_positive_given_K", "mean"] < 0.5 + 4 * np.sqrt(0.25 / n)
