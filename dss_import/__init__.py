"""OpenDSS scripts as pandapower nets."""

from dss_import import library  # noqa: F401, first of all
from dss_import.crosscheck import Crosscheck, crosscheck
from dss_import.errors import DSSImportError
from dss_import.importer import from_dss
from dss_import.shapes import profiles

__all__ = ["Crosscheck", "DSSImportError", "crosscheck", "from_dss", "profiles"]
