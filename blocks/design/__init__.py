"""Singular fade subspaces, design criteria and code search."""
