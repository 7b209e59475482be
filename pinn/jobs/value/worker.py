"""Train one network of a book, in a process of its own: python -m pinn.jobs.value.worker FOLDER

The first line of standard input is the job, in JSON. The process ends when that input does, so it never
outlives the valuation that started it.
"""

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

from closed_form.errors import Diverged, InputError, SolverError

DIVERGED = 3
# A book's ranges are far narrower than those that a problem's own number of steps is for.
SHARE_OF_THE_STEPS = 0.4


def train(folder: Path, job: dict[str, Any]) -> None:
    import torch

    from pinn.problems.variable_annuity.problem import AnnuityProblem
    from pinn.training.fit import fit
    from pinn.training.options import training_options
    from pinn.training.ranks import Ranks
    from pinn.training.scheduler import Signals

    problem = AnnuityProblem.from_description(job.pop("problem"))
    steps = round(SHARE_OF_THE_STEPS * problem.default_steps)
    options = training_options(job["trainer"], job["optimizer"], steps)

    folder.mkdir(parents=True, exist_ok=True)
    fit(
        problem, folder, options, Ranks(torch.device(job["device"])), Signals(), job, job["seed"], resume=True
    )


def _end_with_input() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def main() -> int:
    job = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_input, daemon=True).start()
    try:
        train(Path(sys.argv[1]), job)
    except (InputError, SolverError) as error:
        print(error, file=sys.stderr)
        return DIVERGED if isinstance(error, Diverged) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
