#pragma once

#include <tbb/task_arena.h>

#include "harness.hpp"
#include "kernels/batch.hpp"
#include "kernels/coroutines.hpp"
#include "kernels/index.hpp"
#include "kernels/search.hpp"
#include "kernels/tiles.hpp"
#include "kernels/tree.hpp"
#include "kernels/weld.hpp"

namespace varena::bench {

/// One run in a fresh process, on two threads. The clock starts once the input is made.
template <std::default_initializable Kernel, kernels::Memory Memory>
void add_kernel(const std::string& name) {
    add_single(name, [](State& state) {
        const Kernel kernel;
        tbb::task_arena two{2};
        while (state.KeepRunning()) {
            const Clock::time_point start = Clock::now();
            const kernels::Checksum sum =
                two.execute([&] { return kernel.template run<Memory>(); });
            count(state, 1, Clock::now() - start);
            state.SetLabel(std::to_string(sum));
        }
        report_peak_resident(state);
    });
}

/// Those whose objects have destructors.
template <kernels::Memory Memory>
void add_kernels_with_objects(const std::string& contestant) {
    add_kernel<kernels::Index, Memory>("index/" + contestant);
    add_kernel<kernels::Tree, Memory>("tree/" + contestant);
    add_kernel<kernels::Batch, Memory>("batch/" + contestant);
}

template <kernels::Memory Memory>
void add_kernels(const std::string& contestant) {
    add_kernel<kernels::Search, Memory>("search/" + contestant);
    add_kernel<kernels::Weld, Memory>("weld/" + contestant);
    add_kernel<kernels::Tiles, Memory>("tiles/" + contestant);
    add_kernel<kernels::Coroutines, Memory>("coroutines/" + contestant);
    add_kernels_with_objects<Memory>(contestant);
}

}  // namespace varena::bench
