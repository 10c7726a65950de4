# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Python's view of the C++ headers beside this file. _native.pyi documents each name."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy
from libcpp.utility cimport move, pair
from libcpp.vector cimport vector

import numpy as np

ctypedef vector[int32_t] Labels

cdef extern from "api.hpp" namespace "sharedmap" nogil:
    cdef cppclass CDeadline "sharedmap::Deadline":
        void set(double)
        double remaining()
    cdef cppclass CThreads "sharedmap::Threads":
        void set(int)
    cdef struct Edge:
        int64_t weight
        int32_t head
    cdef cppclass CGraph "sharedmap::Graph":
        vector[int64_t] offset
        vector[Edge] edges
        vector[int64_t] load
        int size()
        int64_t total_load()
        int64_t heaviest_load()
    cdef cppclass CTarget "sharedmap::Target":
        CTarget()
        CTarget(int, int, const int32_t*, const double*, const int64_t*) except +
    cdef cppclass CMigration "sharedmap::Migration":
        Labels block
        vector[double] fixed_cost, cost_per_distance
    cdef struct Cooling:
        int sweeps
        double hot, cold
    cdef struct Effort:
        int runs, branches, tries, survivors, sweeps
        double band
        int flows, climbs
    cdef cppclass CGrid "sharedmap::Grid":
        Labels side
    cdef cppclass Boxes:
        Labels block
        double excess

    CGraph symmetrize(int, const int64_t*, const int32_t*, const int64_t*, double, double,
                      const int64_t*, CThreads&) except +
    CGraph symmetrize(int, const int64_t*, const int32_t*, const double*, double, double,
                      const int64_t*, CThreads&) except +
    Labels breadth_first(CGraph&) except +
    CGraph renumber(CGraph&, Labels&, CThreads&) except +
    CGraph c_contract "sharedmap::contract"(CGraph&, Labels&, int) except +
    vector[CGraph] c_split "sharedmap::split"(CGraph&, Labels&, int, CThreads&) except +
    pair[int64_t, double] c_score "sharedmap::score"(
        CGraph&, CTarget&, CMigration&, Labels&, CThreads&) except +
    Labels c_bisect_recursively "sharedmap::bisect_recursively"(
        CGraph&, CTarget&, int, bint, uint64_t, CDeadline&) except +
    Labels c_anneal_multilevel "sharedmap::anneal_multilevel"(
        CGraph&, CTarget&, Labels&, Labels&, Cooling, uint64_t, CDeadline&) except +
    Labels c_anneal_swaps "sharedmap::anneal_swaps"(
        CGraph&, CTarget&, CMigration&, Labels&, Cooling, uint64_t, CDeadline&) except +
    Labels c_resplit "sharedmap::resplit"(
        CGraph&, CTarget&, Labels&, int, Cooling, uint64_t, CDeadline&) except +
    Labels c_partition "sharedmap::partition"(
        CGraph&, CTarget&, Effort, uint64_t, CThreads&, CDeadline&) except +
    Labels c_recombine "sharedmap::recombine"(
        CGraph&, CTarget&, vector[Labels]&, Effort, uint64_t, CThreads&, CDeadline&) except +
    Labels c_repair "sharedmap::repair"(CGraph&, CTarget&, Labels&, CDeadline&) except +
    CGrid c_find_grid "sharedmap::find_grid"(CGraph&, int64_t) except +
    Boxes c_cut_boxes "sharedmap::cut_boxes"(
        CGraph&, CGrid&, vector[int64_t], vector[double]) except +


cdef Labels labels_from(array) except *:
    cdef const int32_t[::1] view = np.ascontiguousarray(array, np.int32)
    cdef Labels labels = Labels(view.shape[0])
    if view.shape[0]:
        memcpy(labels.data(), &view[0], 4 * view.shape[0])
    return labels


cdef copy_out(const void* data, size_t count, dtype):
    array = np.empty(count, dtype)
    cdef unsigned char[::1] view = array.view(np.uint8)
    if count:
        memcpy(&view[0], data, view.shape[0])
    return array


cdef array_from(Labels& labels):
    return copy_out(labels.data(), labels.size(), np.int32)


cdef CTarget target_from(tree) except *:
    cdef const int32_t[:, ::1] groups = np.ascontiguousarray(tree.groups, np.int32)
    cdef const double[::1] cut_costs = np.ascontiguousarray(tree.cut_costs, np.float64)
    cdef const int64_t[::1] capacity = np.ascontiguousarray(tree.capacity, np.int64)
    return CTarget(groups.shape[1], groups.shape[0], &groups[0, 0], &cut_costs[0], &capacity[0])


cdef CMigration migration_from(migration) except *:
    cdef CMigration native
    if migration is not None:
        native.block = labels_from(migration.leaf)
        native.fixed_cost = migration.fixed_cost
        native.cost_per_distance = migration.cost_per_distance
    return native


cdef class Deadline:
    cdef CDeadline native

    def __init__(self, double seconds=np.inf):
        self.native.set(seconds)

    def __reduce__(self):
        return Deadline, (self.native.remaining(),)

    @property
    def passed(self):
        return self.native.remaining() <= 0

    @property
    def remaining(self):
        return self.native.remaining()

    def bring_forward(self, double seconds_from_now):
        self.native.set(min(seconds_from_now, self.native.remaining()))


cdef class Threads:
    cdef CThreads native

    def __init__(self, int count):
        self.native.set(count)

    def __reduce__(self):
        return Threads, (1,)


cdef class Graph:
    cdef CGraph native

    def __init__(self, indptr, indices, weights, loads, double unit=1, double scale=1,
                 Threads threads=Threads(1)):
        cdef const int64_t[::1] offset = np.ascontiguousarray(indptr, np.int64)
        cdef const int32_t[::1] head = np.ascontiguousarray(indices, np.int32)
        cdef const int64_t[::1] load = np.ascontiguousarray(loads, np.int64)
        cdef const int64_t[::1] whole
        cdef const double[::1] real
        cdef int size = offset.shape[0] - 1
        if weights.dtype.kind == "f":
            real = np.ascontiguousarray(weights, np.float64)
            with nogil:
                self.native = symmetrize(
                    size, &offset[0], &head[0], &real[0], unit, scale, &load[0], threads.native)
        else:
            whole = np.ascontiguousarray(weights, np.int64)
            with nogil:
                self.native = symmetrize(
                    size, &offset[0], &head[0], &whole[0], unit, scale, &load[0], threads.native)

    def __reduce__(self):
        return restore_graph, self.arrays()

    def arrays(self):
        layout = np.dtype([("weight", np.int64), ("head", np.int32)])
        edges = copy_out(self.native.edges.data(), self.native.edges.size(), layout)
        return (
            copy_out(self.native.offset.data(), self.native.size() + 1, np.int64),
            edges["head"].copy(),
            edges["weight"].copy(),
            copy_out(self.native.load.data(), self.native.size(), np.int64),
        )

    @property
    def size(self):
        return self.native.size()

    @property
    def edge_count(self):
        return self.native.edges.size() // 2

    @property
    def total_load(self):
        return self.native.total_load()

    @property
    def heaviest_load(self):
        return self.native.heaviest_load()

    @property
    def most_neighbours(self):
        cdef int64_t v, most = 0
        for v in range(self.native.size()):
            most = max(most, self.native.offset[v + 1] - self.native.offset[v])
        return most

    def weight_runs(self):
        cdef vector[int64_t] weights, counts
        cdef int64_t weight
        cdef size_t i
        for i in range(self.native.edges.size()):
            weight = self.native.edges[i].weight  # packed, so no reference may bind to it
            if weights.empty() or weights.back() != weight:
                weights.push_back(weight)
                counts.push_back(0)
            counts[counts.size() - 1] += 1
        return (
            copy_out(weights.data(), weights.size(), np.int64),
            copy_out(counts.data(), counts.size(), np.int64),
        )

    def renumbered(self, Threads threads):
        cdef Graph local = Graph.__new__(Graph)
        cdef Labels order
        with nogil:
            order = breadth_first(self.native)
            local.native = renumber(self.native, order, threads.native)
        return local, array_from(order)

    def contract(self, clusters, int count):
        cdef Labels labels = labels_from(clusters)
        cdef Graph coarse = Graph.__new__(Graph)
        with nogil:
            coarse.native = c_contract(self.native, labels, count)
        return coarse

    def split(self, blocks, int count, Threads threads=Threads(1)):
        cdef Labels labels = labels_from(blocks)
        cdef vector[CGraph] parts
        with nogil:
            parts = c_split(self.native, labels, count, threads.native)
        graphs = [Graph.__new__(Graph) for _ in range(count)]
        for block in range(count):
            (<Graph>graphs[block]).native = move(parts[block])
        return graphs


def restore_graph(const int64_t[::1] indptr, const int32_t[::1] indices,
                  const int64_t[::1] weights, const int64_t[::1] loads):
    cdef Graph graph = Graph.__new__(Graph)
    cdef Py_ssize_t i
    for i in range(loads.shape[0]):
        graph.native.offset.push_back(indptr[i + 1])
        graph.native.load.push_back(loads[i])
    graph.native.edges.resize(indices.shape[0])
    for i in range(indices.shape[0]):
        graph.native.edges[i].weight = weights[i]
        graph.native.edges[i].head = indices[i]
    return graph


def score(Graph graph, tree, leaves, migration=None, Threads threads=Threads(1)):
    cdef CTarget target = target_from(tree)
    cdef CMigration native_migration = migration_from(migration)
    cdef Labels labels = labels_from(leaves)
    cdef pair[int64_t, double] result
    with nogil:
        result = c_score(graph.native, target, native_migration, labels, threads.native)
    return result.first, result.second


def bisect_recursively(Graph graph, tree, int tries, bint vary, uint64_t seed, Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Labels labels
    with nogil:
        labels = c_bisect_recursively(graph.native, target, tries, vary, seed, deadline.native)
    return array_from(labels)


def anneal_multilevel(Graph graph, tree, leaves, other, cooling, uint64_t seed,
                      Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Labels labels = labels_from(leaves), fence = labels_from(() if other is None else other)
    cdef Cooling plan = cooling._asdict()
    with nogil:
        labels = c_anneal_multilevel(
            graph.native, target, labels, fence, plan, seed, deadline.native)
    return array_from(labels)


def anneal_swaps(Graph graph, tree, leaves, migration, cooling, uint64_t seed, Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef CMigration native_migration = migration_from(migration)
    cdef Labels labels = labels_from(leaves)
    cdef Cooling plan = cooling._asdict()
    with nogil:
        labels = c_anneal_swaps(
            graph.native, target, native_migration, labels, plan, seed, deadline.native)
    return array_from(labels)


def resplit(Graph graph, tree, leaves, int passes, cooling, uint64_t seed, Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Labels labels = labels_from(leaves)
    cdef Cooling plan = cooling._asdict()
    with nogil:
        labels = c_resplit(graph.native, target, labels, passes, plan, seed, deadline.native)
    return array_from(labels)


def partition(Graph graph, tree, effort, uint64_t seed, Threads threads, Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Effort plan = effort._asdict()
    cdef Labels labels
    with nogil:
        labels = c_partition(graph.native, target, plan, seed, threads.native, deadline.native)
    return array_from(labels)


def recombine(Graph graph, tree, parents, effort, uint64_t seed, Threads threads,
              Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Effort plan = effort._asdict()
    cdef vector[Labels] all_leaves
    cdef Labels labels
    for leaves in parents:
        all_leaves.push_back(labels_from(leaves))
    with nogil:
        labels = c_recombine(
            graph.native, target, all_leaves, plan, seed, threads.native, deadline.native)
    return array_from(labels)


def repair(Graph graph, tree, leaves, Deadline deadline):
    cdef CTarget target = target_from(tree)
    cdef Labels labels = labels_from(leaves)
    with nogil:
        labels = c_repair(graph.native, target, labels, deadline.native)
    return array_from(labels)


cdef class Grid:
    cdef CGrid native
    cdef Graph graph

    def __init__(self, Graph graph, int64_t lightest):
        self.graph = graph
        with nogil:
            self.native = c_find_grid(graph.native, lightest)

    @property
    def shape(self):
        return tuple(self.native.side)

    def cut_boxes(self, vector[int64_t] spans, vector[double] distances):
        cdef Boxes boxes
        with nogil:
            boxes = c_cut_boxes(self.graph.native, self.native, spans, distances)
        return array_from(boxes.block), boxes.excess
