"""Inputs and fields that a protocol returns as floats, in a run that needs many bits."""

import pytest
from gmpy2 import mpfr
from support import integrators, local, ring

import hetsync


class ThroughFloats(hetsync.Protocol):
    needs_design = False
    sends = ("y",)

    def step(self, own, heard):
        return hetsync.Step(v=0.3 * (heard["y"].astype(float) - own.y.astype(float)).sum(0))


def test_an_input_that_is_computed_in_floats_does_not_pass_for_many_bits():
    """The modes are 0.8 and 0.2 beside the common 1.4, so only rounding can keep them apart."""
    run = local(integrators(A=1.4, ticks=150), protocol=ThroughFloats)
    assert (run.precision, run.verdict) == ("float64", "precision_limited")
    assert "returned v as float64" in run.summary["notices"][-1]


class Estimating(hetsync.Protocol):
    needs_design = False
    fields, sends = {"estimate": (1,), "gain": ()}, ("estimate",)
    options = {"dtype": "object"}

    def start(self, own):
        return {"estimate": own.y, "gain": 0.3 + 1e-12}

    def step(self, own, heard):
        v = own["gain"] * heard.weighted_sum(heard["estimate"] - own["estimate"])
        next_y = (own.plant.A @ own.x + v).astype(self.options["dtype"])
        return hetsync.Step(v=v, fields={"estimate": next_y})


@pytest.mark.parametrize(
    ("dtype", "verdict"), [("object", "synchronized"), ("float64", "precision_limited")]
)
def test_a_field_in_floats_is_refused_only_once_its_rounding_matters(dtype, verdict):
    scenario = integrators(A=1.4, ticks=150).replace({"protocol.options.dtype": dtype})
    assert local(scenario, protocol=Estimating).verdict == verdict


@pytest.mark.parametrize("name", ["u", "v"])
@pytest.mark.parametrize(
    ("value", "is_exact"),
    [(0.0, True), (-2, True), (0.3, True), (mpfr(1 / 3), True), (1 / 3, False)],
)
def test_a_constant_input_in_many_bits(name, value, is_exact):
    class Constant(hetsync.Protocol):
        needs_design = False

        def step(self, own, heard):
            return hetsync.Step(**({"v": 0} | {name: value}))

    scenario = ring(precision=100, ticks=2).replace({"plants": {"A": 1, "B": 1}})
    if is_exact:
        run = local(scenario, protocol=Constant)
        assert {"u": run.u[1, 0], "v": run.v[0][1]}[name] == [float(value)]
    else:
        with pytest.raises(hetsync.RunFailed, match=f"{name} as float64"):
            local(scenario, protocol=Constant)
