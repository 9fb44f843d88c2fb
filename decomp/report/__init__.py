"""A decomposition as one HTML file that needs no network."""

from decomp.report.page import write_report

__all__ = ["write_report"]
