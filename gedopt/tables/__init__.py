"""Historian exports in, result tables out."""
