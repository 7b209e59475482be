"""The methods of `pinn bounds` that keep to a life table: strict and relaxed."""

from typing import TYPE_CHECKING

from closed_form import Setting
from closed_form.bounds import NotApplicable
from closed_form.bounds.relaxed_problem import Freedom, RelaxedProblem
from pinn.cli.basis import build_setting
from pinn.cli.config import Config

if TYPE_CHECKING:
    from pinn.reports.bounds import View


def _variable_annuity(config: Config) -> Setting:
    if (kind := config["contract"].get("kind")) == "traditional":
        raise NotApplicable(
            f"strict and relaxed bounds serve variable annuities, not a {kind} contract; "
            "use bounds.method=safe_side or l2_ball"
        )
    return build_setting(config)


def build_relaxed_problem(config: Config) -> RelaxedProblem:
    freedom = Freedom.from_config("bounds", {key: config["bounds"][key] for key in Freedom.model_fields})
    return RelaxedProblem(**freedom.model_dump(), setting=_variable_annuity(config))


def strict(config: Config) -> "View":
    from closed_form.bounds.strict import strict_bounds
    from pinn.reports.table_bounds import strict_view

    setting = _variable_annuity(config)
    return strict_view(setting, strict_bounds(setting))


def relaxed(config: Config) -> "View":
    problem = build_relaxed_problem(config)
    from closed_form.bounds.relaxed import relaxed_bounds
    from pinn.reports.table_bounds import relaxed_view

    return relaxed_view(problem, relaxed_bounds(problem))
