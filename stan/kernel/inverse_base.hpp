// The inverse of the base distribution of base.hpp, in double precision.
#pragma once

#include "simd.hpp"

namespace quinn {

// Returns r = 2 sinh(asinh(delta h / 2) / delta), where h = logit(z).
QUINN_INLINE Vec base_quantile(Vec z, Vec lower_delta, Vec upper_delta) {
  z = clamp(z, 1e-304, 1 - 1.2e-16);  // the reach of a double
  const Vec h = log(z / (1 - z)), delta = h < 0 ? lower_delta : upper_delta;
  const Vec x = 0.5 * delta * abs(h);
  // The logarithm loses digits at a small x, and a small delta would magnify the loss.
  const Vec series = x * polynomial(x * x, 1, -1.0 / 6, 3.0 / 40, -15.0 / 336);
  const Vec grown = exp((x < 0.01 ? series : log(x + sqrt(1 + x * x))) / delta);
  const Vec size = grown - 1 / grown;
  return h < 0 ? -size : size;
}

}  // namespace quinn
