# A life table from a CSV, text, Excel, Parquet or XTbML file. The keys are the flags of `pinn table`.
kind: file
path: null  # or soa:NUMBER, with the `soa` extra
sex: null  # female or male
year: null
sheet: null
column: null
issue_age: null  # of a select table; null takes the ultimate rates
unit: null  # decimal, percent or permille
decimal: null  # the decimal mark: point or comma
fractional: balducci  # within a year: udd, constant_force, balducci or smooth
