"""Shares NumPy arrays and jobs between processes, with no copy, and with no leak when one is killed."""

from ._arena import Arena
from ._draft import Draft
from ._errors import ArenaFull, Closed, Error
from ._job import Job
from ._queue import Queue

__all__ = ["Arena", "ArenaFull", "Closed", "Draft", "Error", "Job", "Queue"]

for _name in __all__:
    globals()[_name].__module__ = __name__
