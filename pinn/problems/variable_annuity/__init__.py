"""A network for the legs of a variable annuity: Feynman-Kac between its dates, and a jump on each."""
