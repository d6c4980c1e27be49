"""Graphs, contacts and people."""
