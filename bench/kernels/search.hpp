#pragma once

#include <functional>
#include <queue>

#include "memories.hpp"

namespace varena::kernels {

/// Shortest paths between nearby points of a road network that is too large for a table per query.
class Search {
public:
    Search() {
        std::mt19937 random{1};
        for (std::uint8_t& each : cost_) each = static_cast<std::uint8_t>(1 + random() % 9);
        for (Query& query : queries_) {
            const auto across = [&] { return static_cast<Place>(skewed(random, 2, 30)); };
            query.from = static_cast<Place>(200 + random() % 600) * width;
            query.from += static_cast<Place>(200 + random() % 600);
            query.to = query.from + across() * width;
            query.to += across();
        }
    }

    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(queries_.size(),
                            [&](std::size_t at) { return route<M>(queries_[at]); });
    }

private:
    using Place = std::uint32_t;
    static constexpr Place width = 1024;

    struct Query {
        Place from;
        Place to;
    };

    template <Memory M>
    [[nodiscard]] Checksum route(Query query) const {
        using Step = std::pair<std::uint32_t, Place>;
        typename M::Scope scope;
        typename M::template HashMap<Place, std::uint32_t> distance(scope.in());
        typename M::template HashMap<Place, Place> previous(scope.in());
        typename M::template HashSet<Place> settled(scope.in());
        using Steps = typename M::template Vector<Step>;
        std::priority_queue open(std::greater{}, Steps(scope.in()));
        distance[query.from] = 0;
        for (open.emplace(0, query.from); open.top().second != query.to;) {
            const auto [so_far, place] = open.top();
            open.pop();
            if (!settled.insert(place).second) continue;
            for (const Place next : {place - 1, place + 1, place - width, place + width}) {
                const std::uint32_t total = so_far + cost_[next];
                const auto [known, is_new] = distance.try_emplace(next, total);
                if (!is_new && known->second <= total) continue;
                known->second = total;
                previous[next] = place;
                open.emplace(total, next);
            }
        }
        Checksum sum = distance[query.to];
        for (Place place = query.to; place != query.from; place = previous[place]) sum += place;
        return sum;
    }

    std::vector<std::uint8_t> cost_ = std::vector<std::uint8_t>(std::size_t{width} * width);
    std::vector<Query> queries_{1500};
};

}  // namespace varena::kernels
