// With an exposure, the logarithmic scale turns straight some way above each draw's mu. The plain
// twin is Straightened in Python.
#pragma once

#include "simd.hpp"

namespace quinn {

// Returns what stands for a distance above mu, and sets its slope.
template <class V>
QUINN_INLINE V straighten(V distance, V turn, V& slope) {
  const V beyond = min(distance - turn, V{} + Lane<V>(kSingle<V> ? 30 : 200));
  slope = beyond > 0 ? exp(beyond) : V{} + 1;
  return min(distance, turn) + (slope - 1);
}

QUINN_INLINE Vec unstraighten(Vec distance, Vec turn) {
  return min(distance, turn) + log(1 + max(distance - turn, Vec{}));
}

}  // namespace quinn
