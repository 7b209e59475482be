"""`pinn longevity`: prices and a hedge under long-memory mortality, beside the Markov model's."""

from collections.abc import Sequence

from pinn import runs
from pinn.cli.config import compose, parse_arguments, show

DESCRIPTION = """\
Value a cohort's annuity, assurance, longevity bond and its option, and hedge a pension book, under
Volterra mortality and under the Markov model. Writes metrics.json and report.html.

examples:
  pinn longevity history.path=cohort.csv mortality=file mortality.path=table.csv
  pinn longevity model.kernel.exponent=1.2 model.family=cir contract=gmdb contract.age=65
  pinn longevity study=hedge"""


def main(arguments: Sequence[str]) -> int:
    options = parse_arguments("longevity", DESCRIPTION, arguments)
    config = compose("longevity", options.overrides)
    if options.cfg:
        return show(config)
    with runs.claim(runs.choose_folder(config["run_dir"], "longevity")) as folder:
        from pinn.cli.longevity_study import investigate

        findings = investigate(config)
        from pinn.reports.longevity import summary, write_report

        runs.write_config(folder, config)
        write_report(folder / runs.REPORT, findings, config)
        runs.write_metrics(folder, findings.metrics())
    print(*summary(findings), f"Report: {folder / runs.REPORT}", sep="\n")
    return 0
