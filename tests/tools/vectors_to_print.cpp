#include <varena/threading/scratch.hpp>

using Row = varena::ScratchVector<int>;

int show(const varena::ScratchVector<Row>& rows, const Row* none) {
    return static_cast<int>(rows.size() * none->size());
}

int main() {
    varena::Scratch scratch;
    const Row none{scratch};
    return show({1, Row(3, 7, scratch), scratch}, &none);
}
