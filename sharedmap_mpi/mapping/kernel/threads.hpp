// Loops on several threads. Work is divided by its size alone, so no result depends on them.
#pragma once
#include <algorithm>
#include <atomic>
#include <cstdint>
#include <future>
#include <vector>

#include "tuning.hpp"

namespace sharedmap {

// The threads of one mapping run. Every loop, however deeply nested, takes on those that are idle.
class Threads {
public:
    void set(int count) { idle = count; }
    static Threads& none() {
        static Threads nobody;
        return nobody;
    }

    // Counts a thread that comes from Python as busy, while it lives.
    class Caller {
    public:
        explicit Caller(Threads& threads) : threads(threads) { threads.idle--; }
        ~Caller() { threads.idle++; }

    private:
        Threads& threads;
    };

    // Calls `work(i)` for each i below `count`.
    template <class Work>
    void run(int count, Work work) {
        std::atomic<int> next{0};
        take_turns(next, count, work);
    }

private:
    std::atomic<int> idle{0};

    bool hire() {
        int seen = idle;
        return seen > 0 && idle.compare_exchange_strong(seen, seen - 1);
    }

    template <class Work>
    void take_turns(std::atomic<int>& next, int count, Work& work) {
        std::vector<std::future<void>> hired;
        for (int i; (i = next++) < count; work(i)) {
            if (next >= count || !hire()) continue;
            // Where the system refuses a thread, `deferred` leaves its share to this one.
            hired.push_back(std::async(std::launch::async | std::launch::deferred, [&] {
                take_turns(next, count, work);
                idle++;
            }));
        }
        if (hired.empty()) return;
        idle++;
        for (auto& each : hired) each.get();
        idle--;
    }
};

// The numbers below `size` in consecutive stretches.
struct Stretches {
    int size, count;

    explicit Stretches(int size)
        : size(size), count(std::clamp(size / tuning::least_stretch, 1, tuning::most_stretches)) {}
    int first(int stretch) const { return int(int64_t(size) * stretch / count); }

    // Calls `work(stretch, first, end)` for each.
    template <class Work>
    void each(Threads& threads, Work work) const {
        threads.run(count, [&](int i) { work(i, first(i), first(i + 1)); });
    }
};

// Calls `work(i)` for each i below `size`, where one call is too little work to hand out.
template <class Work>
void for_all(Threads& threads, int size, Work work) {
    Stretches(size).each(threads, [&](int, int first, int end) {
        for (int i = first; i < end; i++) work(i);
    });
}

}  // namespace sharedmap
