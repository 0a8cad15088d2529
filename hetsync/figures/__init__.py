"""Figures and report.html, drawn from plain data: see data.py."""
