"""The network on tiles is the network as it is defined, on any number of cores."""

import pytest
import torch
from torch.testing import assert_close

from closed_form import cores
from pinn.calculus import ito
from pinn.networks.skip import SkipNetwork
from pinn.randomness import seeded


def network_and_inputs(activation, parts, depth, points):
    generator = seeded(parts, depth)
    network = SkipNetwork(4, 3, 7, depth, activation).double()
    network.initialise(generator)
    with torch.no_grad():
        network.last.normal_(generator=generator)
    features = 2 * torch.randn(4, parts, points, generator=generator, dtype=torch.float64)
    return network, network.prepare(ito.unpack(features))


def outputs_and_gradients(network, outputs):
    packed = ito.pack(outputs)
    weights = [weight for weight in network.parameters() if weight.numel()]
    return packed, torch.autograd.grad(packed.sin().sum(), weights)


@pytest.mark.parametrize("activation", ["tanh", "silu"])
@pytest.mark.parametrize(("parts", "depth", "points"), [(1, 2, 3001), (2, 1, 1), (3, 0, 50), (5, 3, 777)])
def test_tiles_agree_with_the_ito_lemma_and_autograd(activation, parts, depth, points):
    network, prepared = network_and_inputs(activation, parts, depth, points)
    expected = outputs_and_gradients(network, network.layers(prepared))
    assert_close(outputs_and_gradients(network, network(prepared)), expected, rtol=1e-10, atol=1e-10)
    with torch.no_grad():
        assert_close(ito.pack(network(prepared)), expected[0], rtol=1e-10, atol=1e-10)


def twice(network, outputs):
    loss = ito.pack(outputs).sin().sum()
    return [torch.autograd.grad(loss, network.last, retain_graph=True) for _ in range(2)]


def of_the_gradient(network, outputs):
    (gradient,) = torch.autograd.grad(ito.pack(outputs).sin().sum(), network.hidden, create_graph=True)
    return torch.autograd.grad(gradient.square().sum(), [network.hidden, network.last])


@pytest.mark.parametrize("use", [twice, of_the_gradient])
@pytest.mark.parametrize("frozen", [False, True])
def test_tiles_serve_the_other_uses_of_autograd(use, frozen):
    network, prepared = network_and_inputs("tanh", 4, 2, 700)
    network.first.requires_grad_(not frozen)
    expected = use(network, network.layers(prepared))
    assert_close(use(network, network(prepared)), expected, rtol=1e-9, atol=1e-9)


def test_no_points_give_no_outputs():
    network, prepared = network_and_inputs("tanh", 3, 1, 0)
    with torch.no_grad():
        assert network(prepared).value.shape == (3, 0)


def test_the_number_of_cores_changes_no_bit(monkeypatch):
    network, prepared = network_and_inputs("tanh", 5, 2, 4000)
    alone = outputs_and_gradients(network, network(prepared))
    monkeypatch.setattr(cores, "threads", lambda: 3)
    assert_close(outputs_and_gradients(network, network(prepared)), alone, rtol=0, atol=0)
