"""Packaged experiment files, their data, and the values that the papers print."""
