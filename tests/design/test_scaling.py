"""States in very different units get a design, or are told which units to use."""

import re

import numpy as np
import pytest

from protocols.errors import NoDesign


def in_units(d, S, B):
    d = np.array(d, float)[:, None]
    return d * S / d.T, d * np.reshape(B, (len(d), -1))


def advised_units(refusal):
    return [float(x) for x in re.search(r"diag\((.*?)\)", str(refusal))[1].split(",")]


def test_the_advice_names_the_state_and_the_factor(graphs, design_for):
    with pytest.raises(NoDesign) as refusal:
        design_for(graphs.complete(4), np.diag([1.2, 1.1, 0.5]), [1e-18, 1, 1])
    assert str(refusal.value) == (
        "case.toml: (S∞, B) is not stabilizable (Assumption 1).\n"
        "  B cannot reach the mode 1.2 of S∞, and its modulus 1.2 is not below 1\n"
        "  No gain can move that mode: change agents.B or agents.S.\n"
        "  Entries as small as rounding errors do lead to it. If they are real, the states are "
        "badly scaled:\n"
        "  with D = diag(1e18, 1, 1), use D·S_i·D⁻¹, D·B and D·ξ_i, which are stabilizable."
    )


def test_the_paper_machine_with_an_integrator(darex, graphs, design_for):
    """DAREX 2.5, with its slow mode moved onto the unit circle and its input in other units."""
    S, B = np.array(darex["2.5"]["S"]), np.array(darex["2.5"]["B"])
    S[0, 0], B[1] = 1, 1e9
    assert design_for(graphs.ring(8), S, B).rate_bound < 1


def test_a_tiny_entry_counts_if_balancing_shows_it_to_be_real(graphs, design_for):
    S = [[1.2, -6e30, 1e8], [0, 1, 7e-24], [0, 0, 0.6]]
    assert design_for(graphs.ring(4), S, [8e15, 1e-15, 7e7]).rate_bound < 1


def test_columns_of_B_that_only_seem_dependent(graphs, design_for):
    S, B = np.diag([1.1, 1.2]), [[1, 1], [1e-12, 2e-12]]
    d = design_for(graphs.complete(3), S, B)
    assert d.G.any() and d.rate_bound < 0.03


def test_following_the_advice_gives_a_design(graphs, design_for):
    rng, advised = np.random.default_rng(0), 0
    for case in range(40):
        p = 2 + case % 3
        S = np.diag(np.linspace(1.2, 0.6, p)) + case % 2 * np.triu(rng.standard_normal((p, p)), 1)
        S, B = in_units(10 ** rng.uniform(-25, 25, p), S, rng.standard_normal(p))
        try:
            design_for(graphs.ring(4), S, B)
        except NoDesign as refusal:
            assert design_for(graphs.ring(4), *in_units(advised_units(refusal), S, B)).G.any()
            advised += 1
    assert advised >= 5


@pytest.mark.parametrize(
    ("S", "B", "assumption"),
    [(np.diag([1.2, 1.1, 0.5]), [0, 1e-9, 1], 1), ([[1.5, 1e6], [0, 0]], [0, 1], 3)],
)
def test_no_advice_where_units_are_not_the_cause(S, B, assumption, graphs, design_for):
    with pytest.raises(NoDesign, match=f"Assumption {assumption}") as refusal:
        design_for(graphs.ring(50), S, B)
    assert "scale" not in str(refusal.value)
