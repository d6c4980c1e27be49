"""Hazard models, their local solvers, utility sampling and the curve fit."""
