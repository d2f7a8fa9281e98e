"""Arrays in users' files: one reader per format, and one way to name a variable in any of them."""

from .formats import open_file
from .layout import Layout
from .reading import Reading, read_array, read_variable
from .variables import Variable

__all__ = ["Layout", "Reading", "Variable", "open_file", "read_array", "read_variable"]
