#pragma once

#include "words.hpp"

namespace varena::kernels {

/// For each document, the positions of each of its words.
class Index {
public:
    template <Memory M>
    [[nodiscard]] Checksum run() const {
        return sum_of_tasks(documents_.size(), [&](std::size_t at) {
            typename M::Scope scope;
            using Positions = typename M::template Vector<std::uint32_t>;
            using Key = typename M::String;
            using Table = typename M::template HashMap<Key, Positions>;
            Table& index = *scope.template make<Table>(typename M::Allocator(scope.in()));
            std::uint32_t position = 0;
            for (std::string_view rest = documents_[at]; !rest.empty();)
                index[std::make_obj_using_allocator<Key>(index.get_allocator(), take_word(rest))]
                    .push_back(position++);
            Checksum sum = 0;
            for (const auto& [word, places] : index)
                sum += word.size() * places.size() * places.back();
            if constexpr (M::drops) scope.drop(&index);
            return sum;
        });
    }

private:
    std::vector<std::string> documents_ = make_texts(1500, 50, 5000);
};

}  // namespace varena::kernels
