"""One reader for CSV, aligned text, workbooks and Parquet, which finds the table in a file."""

from closed_form.basis.tabular.axes import AGES, TENORS, parse_age
from closed_form.basis.tabular.find import read_table, read_tables
from closed_form.basis.tabular.labels import sex_of
from closed_form.basis.tabular.table import Column, Table
