"""The two ways in which work is declined. Each message is meant for the user as it stands."""


class InputError(ValueError):
    """Refused input (exit status 2). The message names the file, row or key, and the way out."""


class SolverError(RuntimeError):
    """Valid input for which no trustworthy answer was reached (exit status 1)."""


class Diverged(SolverError):
    """Training has gone so wrong that it leaves no model."""
