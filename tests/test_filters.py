"""Every filter's likelihood estimate is unbiased, against values computed without particles."""

import numpy as np
import pytest
from oracles import DRIFTS, assert_unbiased, kalman, lognormal_quadrature, own_fit, own_values, quadrature
from scipy import stats

from distpmcmc.errors import InputError
from distpmcmc.kernels.scalar.filter import FILTERS, ParticleFilter
from distpmcmc.models import growth_model, resolve_model, simulate, state_space

PARTICLES = {"bootstrap": 500, "adapted": 100, "lookahead": 20}
RICKER = {"b0": 0.6, "b1": -0.1, "process_var": 0.15, "x0": 1.0}


def estimates(model, params, kind, reps=1000, particles=None, **options):
    pf = ParticleFilter(model, **options)
    return pf.loglik(params, kind=kind, particles=particles or PARTICLES[kind], seed=1, reps=reps)


def series(name, params, steps=30, observation="lognormal", seed=4):
    rng = np.random.default_rng(seed)
    values = simulate(resolve_model(name), params, steps, rng=rng, observation=observation).values
    values[[5, 11, 12]] = np.nan
    return values


@pytest.mark.parametrize("name", DRIFTS)
@pytest.mark.parametrize(
    ("data", "priors"), [("nutria", "paper"), ("nutria", "unit-free"), ("ricker", "unit-free")]
)
def test_every_filter_matches_quadrature_at_the_posterior_mean(data, priors, name):
    params, values = own_fit(data, priors, name)["mean"], own_values(data)
    model = state_space(resolve_model(name), values, priors=priors)
    exact = lognormal_quadrature(values, name, params, model.log_unit)
    # Nutria's tiny observation error under these priors starves the bootstrap filter.
    for kind in FILTERS[(data, priors) == ("nutria", "unit-free") :]:
        assert_unbiased(estimates(model, params, kind, 600, 200 if kind == "adapted" else None), exact)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("name", "coefficients"), [("M0", {"b0": 0.05}), ("gompertz", {"a": 1.0, "b": -0.4})]
)
def test_linear_models_match_the_kalman_filter(name, coefficients, kind):
    params = {**coefficients, "process_var": 0.1, "obs_var": 0.2, "x0": 2.0}
    values = series(name, params)
    intercept, slope = params.get("b0", params.get("a")), 1 + params.get("b", 0)
    exact, _, _ = kalman(np.log(values), intercept, slope, 0.1, 0.2, 2.0)
    logliks = estimates(state_space(resolve_model(name), values), params, kind)
    assert_unbiased(logliks, exact, accuracy=1e-6)
    if kind == "lookahead":
        np.testing.assert_allclose(logliks, exact, atol=1e-6)


SE = np.linspace(0.05, 0.6, 30)
DENSITIES = {
    "lognormal": ({"obs_var": 0.1}, lambda t, v, x: stats.norm.pdf(np.log(v), x, 0.1**0.5)),
    "known-se": ({}, lambda t, v, x: stats.norm.pdf(np.log(v), x, SE[t])),
    "student-t": ({"obs_var": 0.04, "obs_df": 3.0}, lambda t, v, x: stats.t.pdf(np.log(v), 3, x, 0.2)),
    "poisson": ({}, lambda t, v, x: stats.poisson.pmf(v, np.exp(x))),
    "negbin": ({"dispersion": 0.5}, lambda t, v, x: stats.nbinom.pmf(v, 2, 2 / (2 + np.exp(x)))),
}


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("priors", ["paper", "unit-free"])
@pytest.mark.parametrize("observation", DENSITIES)
def test_each_observation_model_matches_quadrature(observation, priors, kind):
    extra, density = DENSITIES[observation]
    se, family = (SE, "lognormal") if observation == "known-se" else (None, observation)
    values = series("M1", RICKER | (extra if se is None else {"obs_var": 0.1}), observation=family)
    if observation in ("poisson", "negbin"):
        values[[0, 20]] = 0
    elif observation == "student-t":
        values[20] *= 30
    grid = np.linspace(-6, 7, 1301)
    exact = quadrature(values, lambda x: 0.6 - 0.1 * np.exp(x), density, 0.15, 1.0, grid)
    model = state_space(resolve_model("M1"), values, se=se, observation=family, priors=priors)
    params = RICKER | extra | {"b1": -0.1 * np.exp(model.log_unit)}
    assert_unbiased(estimates(model, params, kind, 600, 2000 if kind == "bootstrap" else 200), exact)


@pytest.mark.parametrize("observation", ["poisson", "negbin"])
def test_large_counts_match_quadrature(observation):
    extra = {"dispersion": 0.01} if observation == "negbin" else {}
    params = {"b0": 0.5, "b1": -0.001, "process_var": 0.02, "x0": 6.0} | extra
    values = series("M1", params, observation=observation)
    density = DENSITIES["poisson"][1]
    if extra:
        density = lambda t, v, x: stats.nbinom.pmf(v, 100, 100 / (100 + np.exp(x)))  # noqa: E731
    exact = quadrature(values, lambda x: 0.5 - 0.001 * np.exp(x), density, 0.02, 6.0, np.linspace(4, 8, 801))
    model = state_space(resolve_model("M1"), values, observation=observation)
    assert_unbiased(estimates(model, params, "lookahead"), exact)


@pytest.mark.parametrize("seed", range(3))
def test_lookahead_sees_every_phase_of_a_noisy_cycle(seed):
    """A twist linearised along one path is several nats too low here."""
    params = {"b5": 0.55, "b6": 1.1, "b7": -0.7, "process_var": 0.005, "obs_var": 0.7, "x0": 0.0}
    values = series("M4", params, seed=seed)
    model = state_space(resolve_model("M4"), values)
    exact = quadrature(
        values,
        lambda x: 0.55 + 1.1 * np.exp(x) - 0.7 * np.exp(2 * x),
        lambda t, v, x: stats.norm.pdf(np.log(v), x, 0.7**0.5),
        0.005,
        np.log(values[0]),
        np.linspace(-8, 6, 2801),
        x0_sd=1.0,
    )
    logliks = estimates(model, params, "lookahead", particles=32, integrate_x0=True)
    assert_unbiased(logliks, exact)
    assert logliks.std() < 1


def test_lookahead_sees_a_peak_hidden_in_a_gap():
    """Near the line between its neighbours the drift is straight, and a twist fitted there is 5 nats low."""
    values = np.exp([-0.7, np.nan, -2.1, -0.7, 0.2, 0.4, 0.9, -1.0, 0.6, 1.3])
    exact = quadrature(
        values,
        lambda x: 1.4 - 1.1 * np.exp(x),
        lambda t, v, x: stats.norm.pdf(np.log(v), x, 0.02**0.5),
        0.28,
        -2.0,
        np.linspace(-7, 5, 2401),
    )
    params = {"b0": 1.4, "b1": -1.1, "process_var": 0.28, "obs_var": 0.02, "x0": -2.0}
    assert_unbiased(estimates(state_space(resolve_model("M1"), values), params, "lookahead"), exact)


def test_lookahead_sees_a_peak_that_was_counted_far_too_low():
    """Only a state 4 sd above the last high count explains the crash after it."""
    values = np.exp([-1.6, -1.2, -0.6, 0.2, 1.1, 1.2, 1.1, 0.5, 0.3, -1.2, -0.8])
    exact = quadrature(
        values,
        lambda x: 0.27 + 0.9 * np.exp(x) - 0.3 * np.exp(2 * x),
        lambda t, v, x: stats.norm.pdf(np.log(v), x, 0.1**0.5),
        0.01,
        -2.0,
        np.linspace(-4, 3, 3001),
    )
    params = {"b5": 0.27, "b6": 0.9, "b7": -0.3, "process_var": 0.01, "obs_var": 0.1, "x0": -2.0}
    logliks = estimates(state_space(resolve_model("M4"), values), params, "lookahead", particles=16)
    assert_unbiased(logliks, exact)
    assert logliks.std() < 0.5


def test_lookahead_is_quiet_on_a_long_cycle_with_little_process_noise():
    """Hundreds of nodes, each of which is reached from both sides of the drift's hump."""
    params = {"b0": 3.3, "b1": -0.02, "process_var": 0.002, "dispersion": 2.0, "x0": 3.0}
    values = series("M1", params, steps=160, observation="negbin")
    exact = quadrature(
        values,
        lambda x: 3.3 - 0.02 * np.exp(x),
        lambda t, v, x: stats.nbinom.pmf(v, 0.5, 0.5 / (0.5 + np.exp(x))),
        0.002,
        3.0,
        np.linspace(-4, 7, 3001),
    )
    model = state_space(resolve_model("M1"), values, observation="negbin")
    logliks = estimates(model, params, "lookahead", reps=200, particles=16)
    assert_unbiased(logliks, exact)
    assert logliks.std() < 0.5


def test_lookahead_holds_the_state_back_from_an_outlier():
    """Forwards a crash explains the outlier, and only the value after it says that there was none."""
    values = np.exp([0.2, 0.4, 0.2, -0.1, 0.1, 0.1, -6.6, 0.5, 0.2, 0.0])
    density = lambda t, v, x: stats.norm.pdf(np.log(v), x, 0.47**0.5)  # noqa: E731
    exact = quadrature(values, lambda x: 2 - 1.7 * np.exp(x), density, 0.08, 0.0, np.linspace(-14, 4, 2401))
    params = {"b0": 2.0, "b1": -1.7, "process_var": 0.08, "obs_var": 0.47, "x0": 0.0}
    assert_unbiased(estimates(state_space(resolve_model("M1"), values), params, "lookahead"), exact)


@pytest.mark.parametrize("particles", [1, 16, 300])
@pytest.mark.parametrize(
    "values",
    [
        [900, 2500, 9000, 0, 0, 0, 0, 0, 4, 300, 1200, 800],
        [0, 0, 0, 3, 40, 0, np.nan, np.nan, np.nan, np.nan, np.nan, 0, 0, 700, 2, 0, 0, np.nan, 0],
        [900, 1500, 1200, 0, np.nan, np.nan, 700, 1000],
        [0, 0, 0, 0],
    ],
)
def test_lookahead_follows_counts_through_runs_of_zeros(values, particles):
    params = {"b0": 1.5, "b1": -0.0015, "process_var": 0.8, "dispersion": 0.5, "x0": 0.0}
    model = state_space(resolve_model("M1"), values, observation="negbin")
    drift, grid = lambda x: 1.5 - 0.0015 * np.exp(x), np.linspace(-30, 12, 1401)
    exact = quadrature(model.values, drift, DENSITIES["negbin"][1], 0.8, model.log_values[0], grid, x0_sd=1.0)
    assert_unbiased(estimates(model, params, "lookahead", 4000, particles, integrate_x0=True), exact)


@pytest.mark.parametrize("kind", FILTERS)
def test_a_population_that_falls_without_limit_still_explains_its_zeros(kind):
    params = {"b0": -1.0, "b2": -3.0, "b3": -1.0, "process_var": 0.1, "dispersion": 0.5, "x0": 1.0}
    values = [1, *[0] * 12]
    drift, grid = lambda x: np.maximum(-1 - 3 * np.exp(-x), -30 - x), np.linspace(-34, 4, 1901)
    exact = quadrature(values, drift, DENSITIES["negbin"][1], 0.1, 1.0, grid)
    model = state_space(resolve_model("M2"), values, observation="negbin")
    assert_unbiased(estimates(model, params, kind), exact)


@pytest.mark.parametrize("observation", ["poisson", "negbin", "student-t"])
def test_rounding_never_turns_a_collapse_into_a_perfect_fit(observation):
    """These drifts send the state to -1e20 and beyond, where a twist's terms swamp the density's."""
    model = state_space(resolve_model("M2"), [2, 1, 3, 2, 1, 5, 2, 1, 1], observation=observation)
    rng, noise = np.random.default_rng(0), {"negbin": [6.0], "student-t": [0.1, 4.0]}.get(observation, [])
    thetas = [[*-rng.uniform([1, 0.5, 0.1], [3, 3, 0.6]), 0.01, *noise, 0.0] for _ in range(3000)]
    assert ParticleFilter(model).estimates(np.array(thetas), np.arange(3000), "lookahead", 16).max() < -20


@pytest.mark.parametrize("observation", ["lognormal", "negbin", "poisson"])
@pytest.mark.parametrize("name", ["M2", "M3", "M4"])
def test_wild_parameters_give_a_possible_likelihood_or_none(name, observation):
    values = np.array([0, 3, 900, np.nan, 0, 0, 2, 40, 0, np.nan, 0, 0, np.nan]) + (
        observation == "lognormal"
    )
    model = state_space(resolve_model(name), values, observation=observation, priors="unit-free")
    rng = np.random.default_rng(0)
    thetas = np.exp(rng.standard_t(2, (5000, len(model.parameters))).clip(-8, 8) * 3)
    thetas[:, : 2 if name == "M3" else 3] *= rng.choice([-1, 1], (5000, 2 if name == "M3" else 3))
    logliks = ParticleFilter(model, integrate_x0=True).estimates(thetas, np.arange(5000), "lookahead", 16)
    ceiling = -5 * np.log(2 * np.pi * thetas[:, -2]) if observation == "lognormal" else 0
    # By Markov's inequality, an unbiased estimate is e^15 times too high once in three million runs at most.
    assert np.all(logliks < ceiling + 15)


def test_paths_through_the_grids_follow_the_smoother():
    values = np.exp([-0.7, np.nan, -2.1, -0.7, 0.2, 0.4, 0.9, -1.0, np.nan])
    drift, grid = lambda x: 1.4 - 1.1 * np.exp(x), np.linspace(-12, 5, 851)
    pf = ParticleFilter(state_space(resolve_model("M1"), values), integrate_x0=True)
    runs = (np.tile([1.4, -1.1, 0.28, 0.1, 0.0], (8000, 1)), np.arange(8000), "lookahead", 16)
    weights, paths = np.exp(pf.estimates(*runs)), pf.paths(*runs)
    assert pf.grid_work[0] > 0
    transition = stats.norm.pdf(grid[:, None], grid + drift(grid), 0.28**0.5)
    fits = np.nan_to_num(stats.norm.pdf(np.log(values)[:, None], grid, 0.1**0.5), nan=1.0)
    forward, backward = [stats.norm.pdf(grid, -0.7, 1)], [np.ones(len(grid))]
    for before, after in zip(fits, fits[::-1], strict=True):
        forward.append(transition @ forward[-1] * before)
        backward.insert(0, (backward[0] * after) @ transition)
    smoothed = np.multiply(forward, backward)
    shares = smoothed.cumsum(axis=1) / smoothed.sum(axis=1, keepdims=True)
    size = weights.sum() ** 2 / np.sum(weights**2)
    for level in (0.1, 0.5, 0.9):
        quantiles = [np.interp(level, row, grid + 0.01) for row in shares]
        below = np.average(paths < quantiles, axis=0, weights=weights)
        assert np.abs(below - level).max() < 4 * np.sqrt(level * (1 - level) / size)


@pytest.mark.parametrize("kind", FILTERS)
def test_sampled_paths_follow_the_kalman_smoother(kind):
    params = {"b0": 0.05, "process_var": 0.1, "obs_var": 0.2, "x0": 2.0}
    values = series("M0", params)
    exact, mean, variance = kalman(np.log(values), 0.05, 1.0, 0.1, 0.2, np.log(values[0]), x0_var=1.0)
    pf = ParticleFilter(state_space(resolve_model("M0"), values, priors="unit-free"), integrate_x0=True)
    runs = (np.tile(list(params.values()), (4000, 1)), np.arange(4000), kind, 100)
    logliks, paths = pf.estimates(*runs), pf.paths(*runs)
    assert_unbiased(logliks, exact)
    # Weighted by its estimate, as the sampler's acceptance step does, a path is an exact draw.
    weights = np.exp(logliks - exact)
    size = weights.sum() ** 2 / np.sum(weights**2)
    scores = (paths - mean) / np.sqrt(variance)
    assert np.abs(np.average(scores, axis=0, weights=weights)).max() < 4 / np.sqrt(size)
    assert np.abs(np.average(scores**2, axis=0, weights=weights) - 1).max() < 4 * np.sqrt(2 / size)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("name", "coefficients"),
    [
        ("M2", {"b0": 0, "b2": 1, "b3": 300}),
        ("M2", {"b0": 0, "b2": 0, "b3": 300}),
        ("M1", {"b0": 0, "b1": 1e300}),
    ],
)
def test_overflow_gives_minus_infinity_and_never_nan(name, coefficients, kind):
    model = state_space(resolve_model(name), [100.0, 120, 90, 110])
    logliks = estimates(model, coefficients | {"process_var": 0.1, "obs_var": 0.1, "x0": 4.6}, kind, 5)
    assert np.all(logliks == -np.inf)


@pytest.mark.parametrize("kind", FILTERS)
def test_particles_that_overflow_weigh_nothing_and_the_rest_go_on(kind):
    @growth_model(a="normal(0, 1)")
    def cliff(x, a):
        return a + 0 * np.sqrt(0.3 - x)

    values = np.exp([0.1, -0.2, 0.2, 0.0, 0.1])
    grid = np.linspace(-4, 4, 2001)[:-1] + 0.002
    density = DENSITIES["lognormal"][1]
    exact = quadrature(values, lambda x: np.where(x > 0.3, 99.0, 0.0), density, 0.1, 0.0, grid)
    params = {"a": 0.0, "process_var": 0.1, "obs_var": 0.1, "x0": 0.0}
    assert_unbiased(estimates(state_space(cliff, values), params, kind), exact)


def test_every_operation_of_a_formula_compiles_to_the_same_drift():
    @growth_model(a="normal(0, 1)", k="lognormal(0, 1)")
    def busy(x, a, k):
        n = np.exp(x)
        crowding = np.tanh(n / k) * np.sqrt(n) - np.log1p(n * n) / np.exp(a * k)
        return a - 0.3 * crowding if x > 0.2 else max(a * np.log(k), -abs(x) * n)

    params = {"a": 0.3, "k": 2.0, "process_var": 0.1, "obs_var": 0.1}
    model = state_space(busy, [1.5], priors="unit-free")
    for x0 in np.linspace(-2, 3, 11):
        exact = stats.norm.logpdf(np.log(1.5), model.transition(x0, params), 0.2**0.5)
        assert estimates(model, params | {"x0": x0}, "adapted", 1)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("name", "observation"), [("gompertz", "lognormal"), ("M1", "lognormal"), ("M1", "negbin")]
)
def test_a_run_depends_on_its_own_parameters_key_and_power_alone(name, observation, kind):
    values = [3, 5, 4, np.nan, 6, 9, 4, 2, *([0, 0] if observation == "negbin" else [])]
    pf = ParticleFilter(state_space(resolve_model(name), values, observation=observation), integrate_x0=True)
    rng = np.random.default_rng(0)
    thetas = rng.lognormal(-3, 2, (70, 5)) * [1, -1, 1, 1, 1]
    thetas[3, 0], keys, powers = np.inf, np.arange(70), rng.uniform(0.1, 1, 70)
    together = pf.evaluate(thetas, keys, kind, 32, powers)
    apart = [pf.evaluate(thetas[[i]], keys[[i]], kind, 32, powers[[i]]) for i in range(70)]
    is_possible = together[0] > -np.inf
    assert 60 < is_possible.sum() < 70
    np.testing.assert_array_equal(np.squeeze(apart)[is_possible], np.transpose(together)[is_possible])
    logliks, x0s = pf.evaluate(thetas, keys, kind, 32)
    starts = pf.paths(thetas, keys, kind, 32)[:, 0]
    np.testing.assert_allclose(starts, np.where(logliks > -np.inf, x0s, np.nan), atol=1e-6)


def test_paths_on_grids_do_not_depend_on_how_many_are_traced_together(monkeypatch):
    model = state_space(resolve_model("M1"), [3, 5, 4, np.nan, 6, 9, 4, 2, 0, 0], observation="negbin")
    pf = ParticleFilter(model, integrate_x0=True)
    thetas, keys = np.random.default_rng(0).lognormal(-3, 1, (20, 5)) * [1, -1, 1, 1, 1], np.arange(20)
    together = pf.paths(thetas, keys, "lookahead", 16)
    assert np.isfinite(together).all()
    for room in (1, 7000):
        monkeypatch.setattr("distpmcmc.kernels.scalar.filter._SHARED_HISTORY", room)
        np.testing.assert_array_equal(pf.paths(thetas, keys, "lookahead", 16), together)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("observation", ["lognormal", "student-t", "negbin"])
def test_a_power_tempers_the_observation_density(observation, kind):
    extra, density = DENSITIES[observation]
    values = series("M1", RICKER | extra, 15, observation)
    tempered, grid = lambda t, v, x: density(t, v, x) ** 0.4, np.linspace(-6, 7, 261)
    exact = quadrature(values, lambda x: 0.6 - 0.1 * np.exp(x), tempered, 0.15, 1.0, grid)
    model = state_space(resolve_model("M1"), values, observation=observation)
    thetas = np.tile(model.packer.pack(RICKER | extra), (600, 1))
    assert_unbiased(
        ParticleFilter(model).estimates(thetas, np.arange(600), kind, 100, np.full(600, 0.4)), exact
    )


@pytest.mark.parametrize(("process_var", "obs_var"), [(0.15, 0.002), (0.01, 0.1), (0.001, 0.0005)])
def test_lookahead_weighs_both_readings_of_an_outlier(process_var, obs_var):
    """Under Student-t errors a far value may be a jump of the population, or only of the observation."""
    params = RICKER | {"process_var": process_var, "obs_var": obs_var, "obs_df": 3.0, "x0": 1.8}
    values = series("M1", params, 20, "student-t")
    values[[3, 15]] *= np.exp(np.array([4, -6]) * process_var**0.5)
    density = lambda t, v, x: stats.t.pdf(np.log(v), 3, x, obs_var**0.5)  # noqa: E731
    grid = 1.8 + np.linspace(-14, 10, 601) * max(process_var, 0.2 * obs_var) ** 0.5
    exact = quadrature(values, lambda x: 0.6 - 0.1 * np.exp(x), density, process_var, 1.8, grid)
    logliks = estimates(
        state_space(resolve_model("M1"), values, observation="student-t"), params, "lookahead"
    )
    assert_unbiased(logliks, exact)
    assert logliks.std() < 0.2


def test_a_history_too_large_for_memory_is_refused_before_allocating():
    pf = ParticleFilter(state_space(resolve_model("M0"), np.ones(10_000)))
    with pytest.raises(InputError, match="fewer particles"):
        pf.paths(np.ones((1, 4)), np.zeros(1), "bootstrap", 1_000_000)
