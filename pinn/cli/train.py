"""`pinn train`."""

from pinn.cli.arguments import parse_arguments, show
from pinn.cli.evaluate import announce

DESCRIPTION = """\
Train a network, then write its report. The run folder gets the config, the model,
checkpoints, TensorBoard events, report.html and metrics.json.

experiment=  gmab (default)  the GMAB of Hainaut (2024)
             gmab_precise    the same, with a larger network and a longer run
             gmab_paper      the paper's own recipe; budget=full for its full length
             book            GMAB and GMDB for ages 30 to 80 and terms to 30 years
             heston          stochastic volatility
             lapse           lapses that depend on the fund, which have no formula
             ratchet         a variable annuity with a ratchet and a roll-up
             withdrawal      one with fixed withdrawals (GMWB)
             lifetime_withdrawal
                             one with withdrawals for life (GLWB) and a ratchet
             optimal_surrender, optimal_withdrawal
                             one whose holder surrenders, or withdraws, at best
             relaxed_2d      bounds over mortality, at a constant rate
             relaxed_4d      bounds over mortality, with a Hull-White rate
             volterra        long-memory mortality

examples:
  pinn train run_dir=runs/first
  pinn train market.stock_volatility=0.25 'domain.fee=[0,0.02]'
  pinn train experiment=book mortality=file mortality.path=table.csv
  pinn train experiment=ratchet market=hull_white 'domain.dates_a_year=[1,4]'
  pinn train resume=true run_dir=runs/first
  pinn train warm_start=runs/first market.rate_volatility=0.01 trainer.max_steps=2000
  pinn train --multirun seed=0,1,2
  pinn train trainer=gpu trainer.devices=2
  pinn train --config-dir mine experiment=ours"""


def main(arguments: list[str]) -> int:
    parsed = parse_arguments("train", DESCRIPTION, arguments, hydra=True)
    from pinn.config.training import launch_of, run_config
    from pinn.jobs.train import train

    launch = launch_of(parsed.overrides, parsed.sources, parsed.multirun)
    if parsed.info:
        launch.print_info(parsed.info)
        return 0
    if parsed.cfg:
        if not launch.is_sweep:
            launch.config = run_config(launch.job(launch.folder()))
        return show(launch.shown(parsed.cfg, parsed.package))
    return train(launch, announce)
