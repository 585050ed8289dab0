"""Cycles seen through much noise, and the change of coordinates that their narrow modes need."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from chains import assert_matches, assert_slices_change_nothing, fit
from oracles import own_fit, own_values
from scipy import stats

from distpmcmc.inference.sampler import Sampler
from distpmcmc.models import resolve_model, state_space


@pytest.fixture
def always_unwhitens(monkeypatch):
    monkeypatch.setattr("distpmcmc.inference.stages.unwhitening._USUAL", (4.0, 0.0))
    monkeypatch.setattr("distpmcmc.inference.stages.burn_in._WHITENED_BURN_IN", 600)
    monkeypatch.setattr("distpmcmc.inference.stages.burn_in._EFFICIENT", 1.0)


def gpdd_values(shared, series):
    table = pd.read_csv(shared / "data" / "gpdd-annual.csv")
    counts = table[table["series"] == series].set_index("year")["abundance"]
    return counts.reindex(range(counts.index.min(), counts.index.max() + 1)).to_numpy(float)


def counts_of(shared, series):
    table = pd.read_csv(shared / "data" / "gpdd.csv")
    counts = table[table["MainID"] == series].set_index("SeriesStep")["PopulationUntransformed"]
    return counts.reindex(range(counts.index.min(), counts.index.max() + 1)).to_numpy(float)


def limited_evidence(name, values, variance, limit):
    """The part of the evidence that lies within this limit to a variance, and its error."""
    overrides = {variance: f"inverse_gamma(1, 0.01{limit})"}
    model = state_space(resolve_model(name), values, priors="unit-free", overrides=overrides)
    _, verdict = fit(model, path_thin=0)
    assert verdict.converged and verdict.evidence.reliable
    return verdict.evidence.log_evidence + np.log(model.priors[variance].mass), verdict.evidence.se


def has_unwhitened(model):
    sampler = Sampler(model)
    return len(sampler.advance(sampler.start(3, "series", "model", 0), 1)[0].scales) > 0


@pytest.mark.parametrize(("name", "priors"), [("M1", "paper"), ("M4", "unit-free")])
def test_signed_logarithms_reach_the_reference(name, priors, always_unwhitens):
    model = state_space(resolve_model(name), own_values("ricker"), priors=priors)
    assert has_unwhitened(model)
    assert_matches(*fit(model), own_fit("ricker", priors, name))


@pytest.mark.parametrize("name", ["M4", "M1+delay"])
def test_slices_change_nothing_across_a_change_of_coordinates(name, always_unwhitens, monkeypatch):
    model = state_space(resolve_model(name), own_values("ricker"), priors="unit-free")
    assert has_unwhitened(model)
    assert_slices_change_nothing(model, {}, monkeypatch)


def test_a_finished_fit_frees_its_buffers_without_the_garbage_collector(always_unwhitens):
    """In a sweep, a full collection may not come for thousands of fits."""
    sampler = Sampler(state_space(resolve_model("M4"), own_values("ricker"), priors="unit-free"))
    sampler.compile()  # numba keeps the frames in which it compiles
    gc.disable()
    try:
        assert len(sampler.advance(sampler.start(3, "series", "model", 0), 1)[0].scales)
        reference = weakref.ref(sampler.target.filter)
        del sampler
        assert reference() is None
    finally:
        gc.enable()


def test_a_plain_posterior_stays_whitened_and_stops_exploring():
    sampler = Sampler(state_space(resolve_model("M0"), own_values("nutria")))
    state, _ = sampler.advance(sampler.start(1, "", "", 0), 1)
    assert len(state.scales) == 0
    assert not state.adaptation.explores


@pytest.mark.slow
@pytest.mark.parametrize("series", [2009, 6988])
def test_a_cyclic_mode_is_weighed_as_it_is_when_fitted_alone(series, shared):
    """The evidence is the sum of those on either side of a limit to the process variance."""
    values, sides = gpdd_values(shared, series), ("", ", lower=0.3", ", upper=0.3")
    (whole, walk, cycle), errors = np.transpose(
        [limited_evidence("M4", values, "process_var", s) for s in sides]
    )
    assert cycle > walk
    assert abs(whole - np.logaddexp(walk, cycle)) < 4 * np.hypot(errors[0], errors[1:].max())


@pytest.mark.slow
def test_a_cycle_over_five_orders_of_magnitude_converges(shared):
    model = state_space(resolve_model("M4"), gpdd_values(shared, 20540), priors="unit-free")
    assert fit(model, path_thin=0)[1].settled


@pytest.mark.slow
def test_most_chains_find_a_cycle_of_falls_and_rebounds(shared):
    """It is 27 nats above the mode in which all is observation error, and which a chain meets first.

    About one chain in twenty misses it, and the fit is then flagged. Without a search for it, half do.
    """
    values = gpdd_values(shared, 1964)
    logs = np.log(values)
    best_white_noise = stats.norm(logs.mean(), logs.std()).logpdf(logs).sum()
    sampler = Sampler(state_space(resolve_model("M2"), values, priors="unit-free"))
    ends = [sampler.advance(sampler.start(1, "series", "model", chain), 1)[0] for chain in range(12)]
    assert sum(end.adaptation.log_evidence > best_white_noise for end in ends) >= 9


@pytest.mark.slow
def test_every_chain_finds_the_cycle_in_a_long_series_of_counts(shared):
    """Without a climb, one chain in four stays 16 nats lower, where all is observation error."""
    model = state_space(
        resolve_model("M3"), counts_of(shared, 8170), priors="unit-free", observation="negbin"
    )
    sampler = Sampler(model)
    ends = [sampler.advance(sampler.start(1, "series", "model", chain), 1)[0] for chain in range(12)]
    assert min(end.position.theta[model.packer.index("b0")] for end in ends) > 1.8
    assert np.ptp([end.adaptation.log_evidence for end in ends]) < 1


@pytest.mark.slow
def test_the_ridge_of_a_free_exponent_is_sampled_in_logarithms(shared):
    """In whitened coordinates its weights have a tail that 16,000 draws do not dilute."""
    model = state_space(
        resolve_model("M2"), counts_of(shared, 8170), priors="unit-free", observation="negbin"
    )
    sampler = Sampler(model)
    ends = [sampler.advance(sampler.start(1, "series", "model", chain), 1)[0] for chain in range(8)]
    assert sum(len(end.scales) > 0 for end in ends) >= 7


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rate_name", "limit"), [("M1", "b0", 0.15), ("M4", "b5", 0.05)])
def test_chains_find_the_mode_of_little_process_noise_in_a_long_series_of_counts(
    name, rate_name, limit, shared
):
    """It is far narrower than the cycle beside it. Without a climb, most chains miss it."""
    model = state_space(
        resolve_model(name), counts_of(shared, 6117), priors="unit-free", observation="negbin"
    )
    sampler = Sampler(model)
    rate, variance = model.packer.index(rate_name), model.packer.index("process_var")
    chains = [sampler.advance(sampler.start(1, "series", "model", chain), 300)[1] for chain in range(8)]
    shares = [
        np.mean((each.posterior[:, rate] < 0.5) & (each.posterior[:, variance] < limit)) for each in chains
    ]
    assert sum(share > 0.05 for share in shares) >= 7


@pytest.mark.parametrize("held", [(), ("b0",), ("b0", "process_var")])
@pytest.mark.parametrize("observation", ["poisson", "negbin"])
def test_a_long_series_of_counts_is_climbed_whatever_is_held_fixed(observation, held):
    counts = np.random.default_rng(0).poisson(20, 60).astype(float)
    model = state_space(
        resolve_model("M0"), counts, observation=observation, overrides=dict.fromkeys(held, 0.01)
    )
    sampler = Sampler(model)
    _, chunk = sampler.advance(sampler.start(1, "series", "model", 0), 50)
    assert np.isfinite(chunk.posterior).all()
    assert abs(np.mean(chunk.paths[:, 1:]) - np.log(counts.mean())) < 0.1
