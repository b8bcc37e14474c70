#pragma once

#include <algorithm>

#include "memories.hpp"

namespace varena::kernels {

/// Joins the loose triangles of meshes at their equal corners, and finds each corner's neighbours.
class Weld {
public:
    Weld() {
        std::mt19937 random{3};
        for (std::vector<Triangle>& mesh : meshes_) {
            const auto side = static_cast<int>(skewed(random, 4, 48));
            const auto at = [](int x, int y) { return Point{x, y, x * y % 7}; };
            for (int x = 0; x != side; ++x) {
                for (int y = 0; y != side; ++y) {
                    mesh.push_back({at(x, y), at(x + 1, y), at(x, y + 1)});
                    mesh.push_back({at(x + 1, y), at(x + 1, y + 1), at(x, y + 1)});
                }
            }
        }
    }

    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(meshes_.size(), [&](std::size_t at) { return weld<M>(meshes_[at]); });
    }

private:
    using Point = std::array<int, 3>;
    using Triangle = std::array<Point, 3>;
    using Id = std::uint32_t;

    template <Memory M>
    static Checksum weld(const std::vector<Triangle>& mesh) {
        typename M::Scope scope;
        typename M::template Map<Point, Id> ids(scope.in());
        typename M::template Set<std::pair<Id, Id>> edges(scope.in());
        for (const Triangle& triangle : mesh) {
            std::array<Id, 3> corners{};
            for (std::size_t at = 0; at != 3; ++at)
                corners[at] =
                    ids.try_emplace(triangle[at], static_cast<Id>(ids.size())).first->second;
            for (std::size_t at = 0; at != 3; ++at)
                edges.insert(std::minmax(corners[at], corners[(at + 1) % 3]));
        }
        using Ids = typename M::template Vector<Id>;
        typename M::template Vector<Ids> neighbours(ids.size(), scope.in());
        for (const auto& [from, to] : edges) {
            neighbours[from].push_back(to);
            neighbours[to].push_back(from);
        }
        Checksum sum = 0;
        for (const Ids& each : neighbours) sum = 3 * sum + each.size() * each.back();
        return sum;
    }

    std::vector<std::vector<Triangle>> meshes_{1000};
};

}  // namespace varena::kernels
