#include "plugin.hpp"

int main() { return sum_through_varena() == 5050 ? 0 : 1; }
