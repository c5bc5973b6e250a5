"""Mesh files, one format to a module."""
