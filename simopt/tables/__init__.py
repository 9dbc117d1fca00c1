"""Reading and writing users' data files."""

from simopt.tables.columns import find_column, numeric_columns
from simopt.tables.reading import read_table
from simopt.tables.writing import write_csv

__all__ = ["find_column", "numeric_columns", "read_table", "write_csv"]
