"""Fast, exact distribution power flow for pandapower and OpenDSS users."""

from importlib.metadata import version

from pp_laurent.errors import InvalidNetError, NotConvergedError, UnsupportedError
from pp_laurent.registration import register, unregister
from pp_laurent.report import Report
from pp_laurent.run import runpp, runpp_3ph
from pp_laurent.studies.batch import BatchResult, read_batch, run_batch
from pp_laurent.studies.hosting import hosting_capacity

__version__ = version("pp-laurent")
__all__ = [
    "BatchResult",
    "InvalidNetError",
    "NotConvergedError",
    "Report",
    "UnsupportedError",
    "hosting_capacity",
    "read_batch",
    "register",
    "run_batch",
    "runpp",
    "runpp_3ph",
    "unregister",
]
