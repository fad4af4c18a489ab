// The inverse of the base distribution of base.hpp, in double precision.
#pragma once

#include "simd.hpp"

namespace quinn {

// Each stage waits on the last, so the processor is kept busy by doing this many vectors at a time.
constexpr int kStaged = 24;

// Replaces each of at most kStaged values x by 2 sinh(asinh(a x) b), with the a and b of its side:
// the lower's, and then the upper's. The base's map and its inverse both have this form.
QUINN_INLINE void sinh_asinh(Vec* x, int count, const Vec (&a)[2], const Vec (&b)[2]) {
  // Both functions lose digits near zero, and a very small factor would magnify the loss.
  const bool careful = any(min(min(a[0], a[1]), min(b[0], b[1])) < 1e-3);
  Vec y[kStaged], size[kStaged];
  for (int i = 0; i < count; ++i) {
    size[i] = x[i] * (x[i] < 0 ? -a[0] : a[1]);
    y[i] = size[i] + sqrt(1 + size[i] * size[i]);
  }
  for (int i = 0; i < count; ++i) y[i] = log(y[i]);
  for (int i = 0; i < count * careful; ++i) {
    const Vec series = polynomial(size[i] * size[i], 1, -1.0 / 6, 3.0 / 40, -15.0 / 336);
    y[i] = size[i] < 0.01 ? size[i] * series : y[i];
  }
  for (int i = 0; i < count; ++i) x[i] = exp(y[i] *= x[i] < 0 ? -b[0] : b[1]);
  for (int i = 0; i < count; ++i) x[i] -= 1 / x[i];
  for (int i = 0; i < count * careful; ++i) {
    x[i] = abs(y[i]) < 0.01 ? y[i] * polynomial(y[i] * y[i], 2, 1.0 / 3, 1.0 / 60) : x[i];
  }
}

// Replaces each h by r = 2 sinh(asinh(delta h / 2) / delta).
QUINN_INLINE void from_base_h(Vec* h, int count, Vec lower, Vec upper) {
  sinh_asinh(h, count, {0.5 * lower, 0.5 * upper}, {1 / lower, 1 / upper});
}

QUINN_INLINE Vec logit(Vec z) {
  z = clamp(z, 1e-304, 1 - 1.2e-16);  // the reach of a double
  return log(z / (1 - z));
}

}  // namespace quinn
