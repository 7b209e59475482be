"""Life tables and yield curves from publishers' files. Each reader also returns what it assumed."""

from closed_form.basis.readers.curves import read_curve
from closed_form.basis.readers.life_tables import read_life_table

__all__ = ["read_curve", "read_life_table"]
