// A max-heap of vertices whose keys can change.
#pragma once
#include "graph.hpp"

namespace sharedmap {

class VertexHeap {
public:
    explicit VertexHeap(int vertices) : position(vertices, -1) {}

    bool empty() const { return items.empty(); }
    Weight top_key() const { return items[0].key; }

    void set(int vertex, Weight key) {
        if (position[vertex] < 0) {
            position[vertex] = items.size();
            items.emplace_back();
        }
        settle(position[vertex], {key, vertex});
    }
    int pop() {
        int vertex = items[0].vertex;
        Item last = items.back();
        items.pop_back();
        if (!items.empty()) settle(0, last);
        position[vertex] = -1;
        return vertex;
    }
    void clear() {
        for (const Item& item : items) position[item.vertex] = -1;
        items.clear();
    }

private:
    struct Item {
        Weight key;
        int vertex;
    };
    std::vector<Item> items;
    Labels position;

    void put(int at, Item item) { items[at] = item, position[item.vertex] = at; }

    // Among equal keys the newest rises, so that a search stays where it was.
    void settle(int at, Item item) {
        for (; at > 0 && items[(at - 1) / 2].key <= item.key; at = (at - 1) / 2)
            put(at, items[(at - 1) / 2]);
        for (int child, size = items.size(); (child = 2 * at + 1) < size; at = child) {
            child += child + 1 < size && items[child + 1].key > items[child].key;
            if (items[child].key <= item.key) break;
            put(at, items[child]);
        }
        put(at, item);
    }
};

}  // namespace sharedmap
