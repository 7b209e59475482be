"""Ito numbers against nested autograd, in double precision."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from closed_form.pricing.black import black_call as reference_call
from pinn.calculus import ito
from pinn.calculus.black import black_call, unit_call
from pinn.calculus.ito import Ito
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.base import _fewest_channels
from pinn.networks.skip import SkipNetwork
from pinn.randomness import seeded
from tests.support.settings import LAW

POINTS = 7


def states(seed, count=2, motions=3):
    generator = seeded(seed)

    def draw(*shape):
        return torch.rand(*shape, POINTS, generator=generator, dtype=torch.float64)

    return draw(count) + 0.5, draw(count, motions) - 0.5, draw(count) - 0.5


def by_autograd(function, value, volatility, drift):
    """Ito's lemma as it is written: gradient and Hessian."""
    value = value.clone().requires_grad_()
    output = function(*value)

    def gradient(y):
        if not y.requires_grad:
            return torch.zeros_like(value)
        return torch.autograd.grad(y.sum(), value, create_graph=True, materialize_grads=True)[0]

    slope = gradient(output)
    hessian = torch.stack([gradient(row) for row in slope])
    curvature = torch.einsum("ikp,ijp,jkp->p", volatility, hessian, volatility)
    return output, torch.einsum("ip,ikp->kp", slope, volatility), (slope * drift).sum(0) + curvature / 2


def agree(function, seed=0, count=2):
    value, volatility, drift = states(seed, count)
    result = function(*(Ito(*parts) for parts in zip(value, volatility, drift, strict=True)))
    expected = by_autograd(function, value, volatility, drift)
    assert_close(
        (result.value, torch.stack(result.diffusion), result.drift), expected, rtol=1e-10, atol=1e-12
    )
    return result, expected


def random_network(outputs, activation):
    network = SkipNetwork(3, outputs, width=8, depth=2, activation=activation).double()
    network.initialise(seeded(1))
    torch.nn.init.normal_(network.last, generator=seeded(2))
    return network


CONSTANT = torch.linspace(0.5, 2, POINTS, dtype=torch.float64)
UNARY = ["reciprocal", "square", "sqrt", "exp", "expm1", "log", "tanh", "sigmoid", "erf"]
OPERATIONS = {
    **{name: lambda x, y, name=name: getattr(x * y, name)() for name in UNARY},
    **{f"torch.{name}": lambda x, y, name=name: getattr(torch, name)(x + y) for name in UNARY},
    "add": lambda x, y: x + y + 2 + (CONSTANT + x) + (1 + y),
    "subtract": lambda x, y: (x - y) * (2 - x) * (CONSTANT - y) * (x - CONSTANT),
    "negate": lambda x, y: -x * y,
    "multiply": lambda x, y: 3 * x * y * CONSTANT + CONSTANT * y,
    "divide": lambda x, y: x / y + 2 / x + CONSTANT / y + x / CONSTANT,
    "power": lambda x, y: x**3 + y**-1.5 + x**y + CONSTANT**x + y**CONSTANT + x**1 * y**0,
    "silu": lambda x, y: ito.silu(x - 2 * y),
    "softplus": lambda x, y: ito.softplus(x - 2 * y),
    "stack and sum": lambda x, y: ito.stack([x, CONSTANT, x * y]).exp().sum(0),
    "index": lambda x, y: ito.stack([x, y]).log()[1] * x,
    "unbind": lambda x, y: ito.stack([x, y]).unbind()[0] * y,
    "pack": lambda x, y: ito.unpack(ito.pack(ito.stack([x, y]))).square().sum(0),
    "black": lambda x, y: black_call(x, CONSTANT, y),
    "table": lambda x, y: Tabulated(LAW.cumulative_hazard).double()(40 * x + 20 * y),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_obeys_itos_lemma(name):
    agree(OPERATIONS[name])


@given(
    st.lists(st.sampled_from(sorted(set(OPERATIONS) - {"table"})), min_size=2, max_size=4), st.integers(0, 99)
)
def test_compositions_obey_itos_lemma(names, seed):
    def composed(x, y):
        for name in names:
            x, y = y, OPERATIONS[name](x, y).sigmoid() + 0.5
        return y

    agree(composed, seed)


@pytest.mark.parametrize("activation", ["tanh", "silu"])
def test_a_networks_drift_and_its_gradient_in_the_weights(activation):
    network = random_network(1, activation)
    result, expected = agree(lambda *x: network(network.prepare(ito.stack(x)))[0], count=3)
    ours, theirs = (
        torch.autograd.grad(d.square().sum(), network.parameters()) for d in (result.drift, expected[2])
    )
    assert_close(ours, theirs)


@pytest.mark.parametrize("activation", ["tanh", "silu"])
def test_a_network_gives_the_same_values_without_gradients(activation):
    network = random_network(2, activation)
    inputs = network.prepare(torch.randn(3, 2500, generator=seeded(3), dtype=torch.float64))
    with torch.no_grad():
        quick = network(inputs)
    assert_close(quick, network(inputs), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("depth", "weights"), [(3, 4641), (4, 6049), (5, 7457)])
def test_the_network_has_as_many_weights_as_the_papers(depth, weights):
    assert sum(w.numel() for w in SkipNetwork(11, 1, 32, depth).parameters()) == weights


@pytest.mark.parametrize("dependent", [False, True])
def test_fewer_channels_keep_the_covariance(dependent):
    _, volatility, _ = states(3, count=3, motions=5)
    if dependent:
        volatility[1], volatility[2] = 2 * volatility[0], 0
    rows = _fewest_channels([list(row) for row in volatility])
    assert max(map(len, rows)) == 3
    fewer = torch.stack([torch.stack(row + [0 * row[0]] * (3 - len(row))) for row in rows])
    assert_close(*(torch.einsum("ikp,jkp->ijp", v, v) for v in (fewer, volatility)))


def test_blacks_formula_is_the_reference_packages():
    assert_close(
        black_call(CONSTANT, 1.2, CONSTANT / 4).numpy(),
        reference_call(CONSTANT.numpy(), 1.2, CONSTANT.numpy() ** 2 / 16),
    )


def test_a_kink_is_refused():
    with pytest.raises(TypeError, match="smooth"):
        torch.relu(ito.clock(CONSTANT))


@given(st.integers(0, 1000))
def test_the_calls_greeks_in_closed_form_are_those_of_blacks_formula(seed):
    agree(lambda x, y: unit_call(x - 1, y - 2), seed)
    agree(lambda x, y: unit_call(x * y - 1, torch.full((POINTS,), -1.0, dtype=torch.float64)), seed)
    x, y = states(seed)[0]
    assert_close(unit_call(x - 1, y - 2), black_call((x - 1).exp(), 1.0, (y - 2).exp()))
