"""Ranges of a price over mortality, one view of mortality risk to a module.

`strict` and `relaxed` keep to a life table (Dupret and Motte), `safe_side` to a band around its hazard,
and `l2_ball` to a distance from its lifetime. None is imported here: each is loaded when used.
"""

from closed_form.errors import InputError


class NotApplicable(InputError):
    """The input is sound, but this method cannot serve it. A comparison of methods goes on without it."""
