// The queue of a bisection: setting a gain takes no branch, and finding the best is a short scan.
#pragma once
#include <cmath>
#include <cstring>

#include "graph.hpp"

namespace sharedmap {

// A number whose lowest 32 bits are replaced by a tag, so that `max` finds the best item without a
// branch. Of two numbers that agree in their first 21 bits, that with the higher tag is greater.
inline double tagged(double number, uint32_t tag) {
    int64_t bits;
    std::memcpy(&bits, &number, sizeof bits);
    bits = (bits & ~int64_t{UINT32_MAX}) | (tag ^ uint32_t(bits >> 63));
    std::memcpy(&number, &bits, sizeof bits);
    return number;
}

inline uint32_t tag_of(double number) {
    int64_t bits;
    std::memcpy(&bits, &number, sizeof bits);
    return uint32_t(bits) ^ uint32_t(bits >> 63);
}

// The keys stand in rows, each with an upper bound that is corrected only when it is the highest.
// A heap would spend more on mispredicted branches, since each move changes many gains.
class GainQueue {
public:
    static constexpr double absent = -1e300;

    explicit GainQueue(int vertices) {
        while (int64_t{1} << vertex_bits < vertices) vertex_bits++;
        row_bits = std::max(vertex_bits / 2, 3);
        rows = ((vertices >> row_bits) / lanes + 1) * lanes;
        bounds.assign(rows + (size_t(rows) << row_bits), absent);
    }

    // Among equal gains the newest wins, so that a search stays where it was.
    // `penalty` is 0, or `absent` for a vertex that may not move.
    void set(int v, Weight gain, double penalty) {
        double key = tagged(gain + 0.5 + penalty, (clock += uint32_t{1} << vertex_bits) | v);
        keys()[v] = key;
        bounds[v >> row_bits] = std::max(bounds[v >> row_bits], key);
    }

    void remove(int v) { keys()[v] = absent; }
    void clear() { std::fill(bounds.begin(), bounds.end(), absent), clock = 0; }

    // The vertex with the highest gain, or -1.
    int best() {
        for (double bound; (bound = highest(bounds.data(), rows)) > absent / 2;) {
            int v = tag_of(bound) & ((uint32_t{1} << vertex_bits) - 1), row = v >> row_bits;
            if (keys()[v] == bound) return v;
            bounds[row] = highest(keys() + (row << row_bits), 1 << row_bits);
        }
        return -1;
    }

private:
    static constexpr int lanes = 4;
    int vertex_bits = 0, row_bits, rows;
    uint32_t clock = 0;
    std::vector<double> bounds;  // [row], followed by the keys

    double* keys() { return bounds.data() + rows; }

    // GCC and Clang turn these pairs into the vector instructions of any processor that has some.
    static double highest(const double* numbers, int count) {
        using Pair [[gnu::vector_size(16)]] = double;
        auto higher = [](Pair a, Pair b) { return a > b ? a : b; };
        Pair most[2], next[2];
        std::memcpy(most, numbers, sizeof most);
        for (int i = lanes; i < count; i += lanes) {
            std::memcpy(next, numbers + i, sizeof next);
            most[0] = higher(most[0], next[0]), most[1] = higher(most[1], next[1]);
        }
        Pair both = higher(most[0], most[1]);
        return std::max(both[0], both[1]);
    }
};

}  // namespace sharedmap
