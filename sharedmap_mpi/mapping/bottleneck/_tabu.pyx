# cython: language_level=3, boundscheck=False, wraparound=False
"""Passes arrays to the search in tabu.hpp, whose `Problem` explains them."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector

import numpy as np


cdef extern from "tabu.hpp" namespace "sharedmap::bottleneck" nogil:
    cdef struct Problem:
        int vertices, leaves, levels, links, scenarios, amounts, timed
        const int64_t* indptr
        const int32_t* heads
        const double* volumes
        const int32_t* leaf
        const int64_t* kind
        const int32_t* path
        const double* slowness
        const double* likely
        const double* ceiling
        const double* cut_cost
        double most_cost
        const double* amount
        const double* limit

    vector[int32_t] c_search "sharedmap::bottleneck::search"(
        const Problem&, int64_t, int, double, uint64_t, double) except +


def search(
    const int64_t[::1] indptr,
    const int32_t[::1] heads,
    const double[::1] volumes,
    *,
    const int32_t[::1] leaf,
    const int64_t[::1] kind,
    const int32_t[:, ::1] path,
    const double[::1] slowness,
    const double[:, ::1] likely,
    const double[::1] ceiling,
    int timed,
    const double[::1] cut_cost,
    double most_cost,
    const double[:, ::1] amount,
    const double[:, ::1] limit,
    int64_t work,
    int patience,
    double heat,
    uint64_t seed,
    double seconds,
):
    cdef Problem p
    p.vertices, p.leaves, p.levels = leaf.shape[0], path.shape[0], path.shape[1]
    p.links, p.scenarios, p.amounts = slowness.shape[0], likely.shape[0], amount.shape[0]
    p.indptr, p.heads, p.volumes = &indptr[0], &heads[0], &volumes[0]
    p.leaf, p.kind, p.path = &leaf[0], &kind[0], &path[0, 0]
    p.slowness, p.likely, p.ceiling = &slowness[0], &likely[0, 0], &ceiling[0]
    p.timed, p.cut_cost, p.most_cost = timed, &cut_cost[0], most_cost
    p.amount, p.limit = &amount[0, 0], &limit[0, 0]
    cdef vector[int32_t] places
    with nogil:
        places = c_search(p, work, patience, heat, seed, seconds)
    return np.array(<int32_t[:places.size()]> places.data())
