"""Quadrature, splines, random numbers, and gradient-safe and fast elementary functions."""
