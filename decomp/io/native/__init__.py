"""The files that acquisition programs write: a module for each format, and the table that chooses one."""

from decomp.io.native.formats import file_in, files_of, head_of, is_native, native_channels

__all__ = ["file_in", "files_of", "head_of", "is_native", "native_channels"]
