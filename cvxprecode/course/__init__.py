"""What the lessons import: the marker of their exercises, and two helpers."""

from ..numerics.convolution import convolution_matrix
from .marker import Marker, todo

__all__ = ["Marker", "convolution_matrix", "todo"]
