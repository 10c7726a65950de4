# cython: language_level=3, auto_pickle=False
"""Python's view of anneal.hpp. _anneal.pyi documents it."""

from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

cdef extern from "anneal.hpp" namespace "sharedmap" nogil:
    cdef struct SwapProblem:
        int ranks, levels, hosts, amounts
        const int64_t* offset
        const int32_t* neighbour
        const double* weight
        const int32_t* path
        const double* cut_cost
        const int32_t* host
        const int32_t* kind
        const int32_t* size
        const double* amount
        const double* limit
        const int32_t* origin
        const double* move_cost
        const double* move_cost_per_distance
    cdef struct SwapCooling:
        int sweeps
        double hot, cold, price
    double anneal_within_limits(SwapProblem&, int32_t*, SwapCooling, uint64_t, double) except +


cdef const void* address(array, dtype, list kept) except? NULL:
    """Return the data of `array` as `dtype`, which lasts as long as `kept`. NULL if it is empty."""
    kept.append(np.ascontiguousarray(array, dtype).reshape(-1))
    cdef const unsigned char[::1] view = kept[-1].view(np.uint8)
    return &view[0] if view.shape[0] else NULL


def anneal(given, start, cooling, uint64_t seed, double seconds):
    cdef SwapProblem problem
    cdef list kept = []
    problem.ranks, problem.levels = given.path.shape
    problem.hosts, problem.amounts = given.limit.shape
    problem.offset = <const int64_t*>address(given.offset, np.int64, kept)
    problem.neighbour = <const int32_t*>address(given.neighbour, np.int32, kept)
    problem.weight = <const double*>address(given.weight, np.float64, kept)
    problem.path = <const int32_t*>address(given.path, np.int32, kept)
    problem.cut_cost = <const double*>address(given.cut_cost, np.float64, kept)
    problem.host = <const int32_t*>address(given.host, np.int32, kept)
    problem.kind = <const int32_t*>address(given.kind, np.int32, kept)
    problem.size = <const int32_t*>address(given.size, np.int32, kept)
    problem.amount = <const double*>address(given.amount, np.float64, kept)
    problem.limit = <const double*>address(given.limit, np.float64, kept)
    problem.origin = <const int32_t*>address(given.origin, np.int32, kept)
    problem.move_cost = <const double*>address(given.move_cost, np.float64, kept)
    problem.move_cost_per_distance = <const double*>address(
        given.move_cost_per_distance, np.float64, kept)
    cdef SwapCooling schedule
    schedule.sweeps, schedule.hot, schedule.cold, schedule.price = cooling
    seats = np.array(start, np.int32)
    cdef int32_t[::1] view = seats
    cdef int32_t* first = &view[0]
    cdef double cost
    with nogil:
        cost = anneal_within_limits(problem, first, schedule, seed, seconds)
    return cost, seats
