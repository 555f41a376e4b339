"""One self-contained HTML page about a fit or a study."""

from tuner.report.page import write_report

__all__ = ["write_report"]
