"""The error that the import raises."""


class DSSImportError(ValueError):
    """A script cannot be imported. The message names the file and line, or the element."""
