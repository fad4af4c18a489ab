// Maps the model's scale to the response's units. The plain twin is Warp.values in Python.
#pragma once

#include <algorithm>

#include "inverse_base.hpp"

namespace quinn {

struct Unwarp {
  // Reads the numbers in this order. The bend's `ends` and `slopes` are on the bent scale.
  explicit Unwarp(const double* v)
      : centre(v[0]), spread(v[1]), power(v[2]), origin(v[3]), knee(v[4]), logged(v[5]), half(v[6]),
        softness(v[7]), step(v[8]), n_atoms(v[9]), ends(v + 10), slopes(v + 12), support(v + 14),
        bounds(v + 16), closed(v + 18) {}

  const double centre, spread, power, origin, knee, logged, half, softness, step, n_atoms;
  const double *ends, *slopes, *support, *bounds;
  const double* closed;  // where the cell of each of a grid's atoms starts

  void apply(Vec* v, int count) const {
    for (; count > 0; count -= kStaged, v += kStaged) {
      const int n = std::min(count, kStaged);
      for (int i = 0; i < n; ++i) v[i] = centre + spread * v[i];
      if (power != 1) unbend(v, n);
      close(v, n);
      for (int k = 0; k < n_atoms; ++k) {
        for (int i = 0; i < n; ++i) v[i] += v[i] > closed[k] ? splat(step) : Vec{};
      }
      for (int i = 0; i < n; ++i) v[i] = clamp(v[i], bounds[0], bounds[1]);
    }
  }

 private:
  static constexpr double kLargestLog = 345.38776394910684;  // of 1e150
  static constexpr double kFar = 23;  // from a bound, in its softness, where it adds under 1e-10

  // The bend's map is the base's, but for factors of two.
  QUINN_INLINE void unbend(Vec* u, int count) const {
    Vec t[kStaged];
    for (int i = 0; i < count; ++i) t[i] = 2 * clamp(u[i], ends[0], ends[1]);
    if (power == 0.5 || power == 0.25) {  // sinh(2 a) = 2 sinh(a) cosh(a)
      for (int i = 0; i < count; ++i) t[i] *= power;
      for (double left = power; left < 1; left *= 2) {
        for (int i = 0; i < count; ++i) t[i] *= sqrt(4 + t[i] * t[i]);
      }
    } else if (power > 0) {
      from_base_h(t, count, splat(power), splat(power));
    } else {
      for (int i = 0; i < count; ++i) t[i] = exp(0.5 * t[i]);
      for (int i = 0; i < count; ++i) t[i] -= 1 / t[i];
    }
    const Vec to_low = splat(1 / slopes[0]), to_high = splat(1 / slopes[1]);
    for (int i = 0; i < count; ++i) {
      const Vec beyond = u[i] - clamp(u[i], ends[0], ends[1]);
      const Vec straight = beyond < 0 ? beyond * to_low : beyond > 0 ? beyond * to_high : Vec{};
      u[i] = origin + knee * (0.5 * t[i] + straight);
    }
  }

  // Brings the whole line within the bounds.
  QUINN_INLINE void close(Vec* u, int count) const {
    const double low = support[0], high = support[1];
    if (logged) {
      for (int i = 0; i < count; ++i) u[i] = exp(min(u[i], splat(kLargestLog)));
      for (int i = 0; i < count * (half > 0); ++i) u[i] = sqrt(u[i] * u[i] + half * half) - half;
      for (int i = 0; i < count; ++i) u[i] += low;
    } else if (std::isfinite(low) && std::isfinite(high)) {
      for (int i = 0; i < count; ++i) u[i] = exp(-u[i]);
      for (int i = 0; i < count; ++i) u[i] = low + (high - low) / (1 + u[i]);
    } else if (std::isfinite(low) || std::isfinite(high)) {
      const double side = std::isfinite(low) ? 1 : -1, bound = side > 0 ? low : high;
      Vec small[kStaged], rest[kStaged];
      int near[kStaged], n = 0;
      for (int i = 0; i < count; ++i) {
        small[n] = -abs(u[i]), near[n] = i, n += any(side * u[i] < kFar);
        u[i] = bound + side * softness * max(side * u[i], Vec{});
      }
      for (int j = 0; j < n; ++j) small[j] = exp_negative(small[j]);
      for (int j = 0; j < n; ++j) rest[j] = log(1 + small[j]);
      for (int j = 0; j < n; ++j) {
        const Vec series = small[j] * polynomial(small[j], 1, -0.5, 1.0 / 3);
        u[near[j]] += side * softness * (small[j] < 1e-4 ? series : rest[j]);
      }
    }
  }
};

}  // namespace quinn
