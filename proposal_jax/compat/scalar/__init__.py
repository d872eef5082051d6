"""Turns JAX formulas into quick functions of single Python numbers, for PROPOSAL's scalar calls."""
