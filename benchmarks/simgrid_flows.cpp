// Prints the time that SimGrid needs for a set of flows on a tree of hosts and racks.
// Standard input: "HOSTS FLOWS CARD UPLINK LOOPBACK", with bandwidths in bytes a second; each
// host's rack; and "FROM TO BYTES" for each flow. All flows start together and share links by
// max-min fairness. Links are full duplex, and there is no latency.
#include <algorithm>
#include <cstdio>
#include <iostream>
#include <simgrid/s4u.hpp>
#include <string>
#include <vector>

namespace sg = simgrid::s4u;

struct Flow {
    size_t from, to;
    double bytes;
};

int main(int argc, char** argv) {
    xbt_log_control_set("root.thres:warning");
    sg::Engine engine(&argc, argv);
    for (auto setting : {"network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0"})
        sg::Engine::set_config(setting);

    size_t host_count, flow_count;
    double card, uplink, loopback;
    std::cin >> host_count >> flow_count >> card >> uplink >> loopback;
    std::vector<size_t> rack(host_count);
    std::vector<Flow> flows(flow_count);
    for (size_t& number : rack) std::cin >> number;
    for (Flow& flow : flows) std::cin >> flow.from >> flow.to >> flow.bytes;
    if (!std::cin) return std::fputs("simgrid_flows: the input is cut short.\n", stderr), 2;

    auto* zone = sg::create_full_zone("tree");
    std::vector<sg::Host*> hosts;
    std::vector<sg::Link*> cards, uplinks, loops;
    for (size_t i = 0; i < host_count; i++) {
        std::string name = std::to_string(i);
        hosts.push_back(zone->create_host("host" + name, 1e9)->seal());
        cards.push_back(zone->create_split_duplex_link("card" + name, card)->seal());
        uplinks.push_back(zone->create_split_duplex_link("uplink" + name, uplink)->seal());
        loops.push_back(zone->create_link("loop" + name, loopback)->seal());
    }
    constexpr auto up = sg::LinkInRoute::Direction::UP, down = sg::LinkInRoute::Direction::DOWN;
    for (auto [from, to, bytes] : flows) {
        std::vector<sg::LinkInRoute> route{{cards[from], up}, {cards[to], down}};
        if (from == to) route = {sg::LinkInRoute(loops[from])};
        if (rack[from] != rack[to])
            route.insert(route.begin() + 1, {{uplinks[rack[from]], up}, {uplinks[rack[to]], down}});
        zone->add_route(hosts[from]->get_netpoint(), hosts[to]->get_netpoint(), nullptr, nullptr,
                        route, false);
    }
    zone->seal();

    sg::Actor::create("start", hosts[0], [&] {
        std::vector<sg::CommPtr> running;
        for (auto [from, to, bytes] : flows)
            running.push_back(sg::Comm::sendto_async(hosts[from], hosts[to], uint64_t(bytes)));
        for (auto& flow : running) flow->wait();
    });
    engine.run();
    std::printf("%.12g\n", sg::Engine::get_clock());
}
