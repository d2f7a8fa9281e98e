"""MIMO precoder designs as closed forms and cvxpy models, checked against each other.

The public API is the list of names in ``__init__.pyi``. Each loads on first use, so that
reading a file or printing help does not wait for cvxpy.
"""

import sys

import lazy_loader

from .names import MovedModules

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(MovedModules())
