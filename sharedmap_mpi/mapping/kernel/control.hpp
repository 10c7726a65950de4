// What steers every search: its random numbers and its deadline.
#pragma once
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <utility>

namespace sharedmap {

inline uint64_t scramble(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

// SplitMix64. The standard library's distributions differ between platforms; this does not.
class Random {
public:
    explicit Random(uint64_t seed) : state(seed) { state = next(); }

    uint64_t next() { return scramble(state += 0x9e3779b97f4a7c15); }
    int below(int bound) { return int((next() >> 32) * uint64_t(bound) >> 32); }
    double uniform() { return double(int64_t(next() >> 11)) * 0x1p-53; }

    // Annealing accepts a rise in cost of up to its temperature times this.
    double exponential() { return quantiles[next() % quantiles.size()]; }

    template <class Item>
    void shuffle(Item* items, int count) {
        for (int last = count - 1; last > 0; last--) std::swap(items[last], items[below(last + 1)]);
    }

private:
    uint64_t state;
    inline static const std::array<float, 2048> quantiles = [] {
        std::array<float, 2048> table{};
        for (size_t i = 0; i < table.size(); i++) table[i] = -std::log((i + 0.5) / table.size());
        return table;
    }();
};

// Another thread may bring the deadline forward, which is how Ctrl-C ends a search.
class Deadline {
public:
    void set(double seconds_from_now) { end = now() + seconds_from_now; }
    double remaining() const { return end - now(); }
    bool passed() const { return remaining() <= 0; }

private:
    std::atomic<double> end{INFINITY};

    static double now() {
        using namespace std::chrono;
        return duration<double>(steady_clock::now().time_since_epoch()).count();
    }
};

}  // namespace sharedmap
