"""Arrays in users' files: one reader per format, and one way to name a variable in any of them."""

from .formats import open_file
from .variables import Variable, read_array, read_variable

__all__ = ["Variable", "open_file", "read_array", "read_variable"]
