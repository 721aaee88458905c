"""Steady flow in the pores of a scan, and its permeability."""
