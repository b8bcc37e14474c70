#pragma once

#include "words.hpp"

namespace varena::kernels {

/// Parses batches of lines into records that outlive the join, reads them, and drops the batch.
class Batch {
public:
    template <Memory Tasks, Memory M = typename Tasks::BatchMemory>
    [[nodiscard]] Checksum run() const {
        constexpr std::size_t size = 10'000;
        typename M::Batch memory;
        std::vector<Record<M>*> records(size);
        Checksum sum = 0;
        for (std::size_t round = 0; round != 120; ++round) {
            const std::string* lines = &lines_[round * size % lines_.size()];
            sum += sum_of_tasks(size, [&](std::size_t at) {
                auto& scope = memory.local();
                records[at] = scope.template make<Record<M>>(lines[at], scope.in());
                return records[at]->tags.size();
            });
            sum += sum_of_tasks(size, [&](std::size_t at) {
                return records[at]->title.size() * records[size - 1 - at]->tags.back().size();
            });
            if constexpr (M::drops)
                tbb::parallel_for(std::size_t{0}, size,
                                  [&](std::size_t at) { M::Scope::drop(records[at]); });
            memory.release();
        }
        return sum;
    }

private:
    template <Memory M>
    struct Record {
        Record(std::string_view line, const typename M::Allocator& in) : title(line, in), tags(in) {
            while (!line.empty()) tags.emplace_back(take_word(line));
        }

        typename M::String title;
        typename M::template Vector<typename M::String> tags;
    };

    std::vector<std::string> lines_ = make_texts(100'000, 2, 12);
};

}  // namespace varena::kernels
