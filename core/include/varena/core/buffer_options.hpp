#pragma once

namespace varena {

/// For the bump allocators that run over a fixed buffer.
struct BufferOptions {
    /// Under AddressSanitizer or Valgrind, keeps a gap between blocks, so that running from one
    /// block into the next is reported. The buffer then holds fewer blocks than in other builds.
    bool redzones = false;
};

}  // namespace varena
