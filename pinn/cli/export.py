"""`pinn export`."""

import sys
from importlib.util import find_spec
from pathlib import Path

from closed_form.errors import InputError
from pinn.cli.arguments import new_parser
from pinn.jobs.pricer import load_pricer
from pinn.portfolio.writers import check_output

DESCRIPTION = """\
Write a trained pricer as ONNX, for other runtimes. It needs the `onnx` extra.

inputs:   the portfolio columns that the model varies, each a float64 vector;
          NaN in an optional one stands for its default
outputs:  price (NaN outside the trained range) and in_range;
          for a variable annuity, also its legs and net_liability

example:
  pinn export --model runs/first -o pricer.onnx"""


def main(arguments: list[str]) -> int:
    parser = new_parser("export", DESCRIPTION)
    parser.add_argument("--model", metavar="DIR", required=True, help="the folder of a trained run")
    parser.add_argument("-o", "--output", metavar="FILE.onnx", required=True, help="the file to write")
    parsed = parser.parse_args(arguments)
    check_output(output := Path(parsed.output).expanduser(), (".onnx",), [])
    if not all(map(find_spec, ("onnx", "onnxscript"))):
        raise InputError("ONNX is not installed: pip install 'annuity-pinn[onnx]'")
    pricer = load_pricer(parsed.model)

    from pinn.valuation.annuity import AnnuityPricer
    from pinn.valuation.export import export_onnx

    wait = "a minute" if isinstance(pricer, AnnuityPricer) else "half a minute"
    print(f"pinn export: tracing the pricer, which takes about {wait}", file=sys.stderr)
    graph = export_onnx(pricer, output)
    print(f"Wrote {output}\ninputs:  {', '.join(graph.inputs)}\noutputs: {', '.join(graph.outputs)}")
    return 0
