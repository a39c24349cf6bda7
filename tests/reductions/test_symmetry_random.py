"""Random nets with like and nearly like parts, solved on classes and whole."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from like_parts import FEATURES, like_parts

import srn
from srn.reductions.symmetry import quotient


def assert_agree(one, other):
    assert one.keys() == other.keys()
    for name, value in one.items():
        error = one.errors[name] + other.errors[name] + 1e-14 * abs(value)
        assert value == other[name] or abs(value - other[name]) <= error, name


def both_ways(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quotient, "LEAST_GAIN", 1.001)
        reduced = run()
        patch.setenv("SRN_REDUCTIONS", "off")
        return reduced, run()


def compare(seed, n, features):
    net = like_parts(seed, n, features)
    reduced, whole = both_ways(lambda: srn.solve(net))
    assert "classes" not in whole.solver
    assert reduced.states == whole.states
    assert_agree(reduced, whole)
    assert_agree(reduced.mean_tokens, whole.mean_tokens)
    assert_agree(reduced.throughput, whole.throughput)
    return reduced


@pytest.mark.parametrize("feature", FEATURES)
def test_each_kind_of_coupling_is_counted(feature):
    reduced = compare(1, 3, {feature, "load"})
    assert reduced.solver["classes"] < reduced.states


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(2, 4), st.sets(st.sampled_from(FEATURES), max_size=5))
def test_classes_agree_with_the_whole(seed, n, features):
    compare(seed, n, features)


@pytest.mark.parametrize("feature", ["crew", "pairs", "erlang"])
def test_derivatives_by_one_copy_agree_with_the_whole(feature):
    net = like_parts(2, 3, {feature, "parameters", "others"})
    reduced, whole = both_ways(lambda: srn.sensitivity(net))
    assert reduced.not_differentiable == whole.not_differentiable
    for name, slopes in whole.derivatives.items():
        assert dict(reduced.derivatives[name]) == pytest.approx(dict(slopes), rel=1e-7, abs=1e-12)
