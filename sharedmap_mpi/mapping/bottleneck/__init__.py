"""Lowering the load of the busiest link: `refine.py` drives the C++ search in `tabu.hpp`."""
