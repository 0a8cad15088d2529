"""Figures and report.html. Everything here is drawn from a run's folder."""
