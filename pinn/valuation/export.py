"""A trained pricer as an ONNX graph, from a portfolio's columns to the price and the range check."""

import json
import logging
import warnings
from functools import partial, reduce
from pathlib import Path

import torch
from torch import Tensor, nn

from closed_form.policies import LONGEST, column_faults
from closed_form.record import Array
from pinn.calculus.tabulated import Tabulated
from pinn.dynamics.point import Point
from pinn.dynamics.policy import NO_CAP
from pinn.files import atomic
from pinn.portfolio.layout import NEVER_EMPTY
from pinn.valuation.annuity import AnnuityPricer
from pinn.valuation.annuity_graph import AnnuityGraph
from pinn.valuation.network_prices import network_price
from pinn.valuation.pricer import Pricer

OPSET = 18


class PricingGraph(nn.Module):
    """`Pricer.price_columns` with no branch on the data, so that it can be traced.

    The inputs are the columns that the model varies. NaN in one that is optional stands for its default.
    """

    outputs = ("price", "in_range")

    def __init__(self, pricer: Pricer):
        super().__init__()
        assert pricer.problem is not None
        self.problem, self.policy = pricer.problem, pricer.policy
        self.contract, states = self.policy.contract, self.policy.state_columns
        self.inputs = list(
            dict.fromkeys(["fund", "guarantee", "maturity", "time", *self.problem.domain.terms, *states])
        )
        # A state that is held as a gap from its mean has its default at a gap of 0. Others follow time.
        own = [name for name in states if name in self.policy.dynamics.states]
        self.means = nn.ModuleDict({name: Tabulated(partial(self._mean, name)).double() for name in own})

    def _mean(self, state: str, time: Array) -> Array:
        return getattr(self.policy.rows({"time": time}), state)

    def forward(self, columns: list[Tensor]) -> tuple[Tensor, Tensor]:
        contract, given = self.policy.contract, dict(zip(self.inputs, columns, strict=True))
        rows = self._complete(given)
        faults = [*column_faults(contract, given, usual=False), *contract.term_faults(rows)]
        rules = [~broken for broken, _ in faults]
        rules.append(torch.stack([*vars(rows).values()]).abs().sum(0) < torch.inf)
        # An index made from NaN would stop the whole batch in a table look-up.
        sound = reduce(torch.logical_and, rules)
        point = self.policy.dynamics.enter(rows.map(lambda column: torch.where(sound, column, 1.0)))
        price = network_price(self.problem, point)
        limits = [limit.holds() for limit in self.problem.domain.limits(point)]
        in_range = reduce(torch.logical_and, limits, sound & (price.abs() < torch.inf))
        return torch.where(in_range, price, torch.nan), in_range

    def _complete(self, given: dict[str, Tensor]) -> Point:
        """The contract's defaults and the market's expected state, on tensors."""
        point, dynamics, zero = Point(**given), self.policy.dynamics, torch.zeros_like(given["fund"])
        rows = vars(point)

        def default(name: str, value: Tensor | float) -> None:
            if name not in rows:
                rows[name] = zero + value
            elif name not in NEVER_EMPTY:
                rows[name] = torch.where(rows[name].isnan(), value, rows[name])

        self.policy.contract.complete_terms(point, default)
        rows["cap"] = torch.minimum(rows["cap"], NO_CAP * rows["guarantee"])
        time, age = (torch.where(rows[name].abs() <= LONGEST, rows[name], 0.0) for name in ("time", "age"))
        for name, mean in self.means.items():
            default(name, mean(time))
        central = Point(**rows | dict.fromkeys(dynamics.column_of, zero) | {"time": time, "age": age})
        for name, mean in dynamics.columns(central).items():
            if name in dynamics.column_of.values():
                default(name, mean)
        return point

    def limits(self) -> list[str]:
        """Each reason for which `in_range` may be false, beyond a row that is no policy."""
        point = self.policy.point(self.policy.rows({"fund": [1.0]}))
        return [limit.why for limit in self.problem.domain.limits(point) if " is fixed at " not in limit.why]


def export_onnx(pricer: Pricer | AnnuityPricer, path: Path) -> PricingGraph | AnnuityGraph:
    """Write the graph, in float64 and for any number of rows, and return it."""
    import onnx

    from pinn.valuation import onnx_functions

    graph = (AnnuityGraph(pricer) if isinstance(pricer, AnnuityPricer) else PricingGraph(pricer)).eval()
    # An annuity needs its constants as they are. The exporter would round them to float32, and its optimiser
    # takes the tiny ones, which keep 0 / 0 away, for 0.
    exact = isinstance(graph, AnnuityGraph)
    translations = onnx_functions.OF_AN_ANNUITY if exact else onnx_functions.OF_ANY_PRICER
    example = [torch.ones(3, dtype=torch.float64) for _ in graph.inputs]
    rows = torch.export.Dim("rows")
    # The exporter reports every optional package that it lacks.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            graph,
            (example,),
            input_names=graph.inputs,
            output_names=graph.outputs,
            dynamic_shapes=([{0: rows} for _ in example],),
            opset_version=OPSET,
            custom_translation_table=dict(translations),
            optimize=not exact,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]  # stack traces, with the paths of this machine
    description = {"contract": graph.contract.model_dump_json(), "limits": json.dumps(graph.limits())}
    onnx.helper.set_model_props(model, description)
    with atomic(path) as temporary:
        temporary.write_bytes(model.SerializeToString())
    return graph
