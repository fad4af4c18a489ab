// Moves draws between plain arrays and lanes. The last draw fills what is left of its group.
#pragma once

#include <algorithm>
#include <cstring>

#include "simd.hpp"

namespace quinn {

QUINN_INLINE Vec load(const Real* values, int first, int size) {
  Vec lanes;
  if (first + kLanes <= size) {
    std::memcpy(&lanes, values + first, sizeof(Vec));
  } else {
    for (int i = 0; i < kLanes; ++i) lanes[i] = values[std::min(first + i, size - 1)];
  }
  return lanes;
}

QUINN_INLINE void store(Vec lanes, Real* values, int first, int size) {
  if (first + kLanes <= size) {
    std::memcpy(values + first, &lanes, sizeof(Vec));
  } else {
    for (int i = 0; first + i < size; ++i) values[first + i] = lanes[i];
  }
}

}  // namespace quinn
