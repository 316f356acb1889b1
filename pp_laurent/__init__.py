"""Fast, exact distribution power flow for pandapower and OpenDSS users."""

from importlib.metadata import version

from pp_laurent.errors import InvalidNetError, NotConvergedError, UnsupportedError
from pp_laurent.report import Report
from pp_laurent.run import runpp

__version__ = version("pp-laurent")
__all__ = ["InvalidNetError", "NotConvergedError", "Report", "UnsupportedError", "runpp"]
