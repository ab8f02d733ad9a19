"""Metrics, prequalification, the papers' tables and reports."""
