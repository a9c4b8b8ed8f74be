"""Showing the link at work: what stations publish, and the page that draws it."""
