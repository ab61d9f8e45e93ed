"""A result as one HTML file that works offline."""

from dynsched.reporting.report.page import report_html

__all__ = ["report_html"]
