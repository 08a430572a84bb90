"""Solvers: a frozen problem in, a frozen policy out."""
