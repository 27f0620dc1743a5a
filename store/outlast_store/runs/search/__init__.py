"""Finds the keys of the runs that meet a set of conditions, in the order of a listing."""
