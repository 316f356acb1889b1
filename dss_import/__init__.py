"""OpenDSS scripts as pandapower nets."""

from dss_import.errors import DSSImportError
from dss_import.importer import from_dss

__all__ = ["DSSImportError", "from_dss"]
