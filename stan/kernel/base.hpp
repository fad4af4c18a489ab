// The base distribution of include/base.stan, at one standardised response r a lane:
//   z = logistic(h),   h = 2 sinh(delta asinh(r / 2)) / delta,
// where delta belongs to the tail that r lies in.
#pragma once

#include "simd.hpp"

namespace quinn {

// Beyond this sinh would overflow what follows, and the density has long been zero.
constexpr int kLargestAngle = 40;

template <class V>
struct Base {
  using T = Lane<V>;
  V h, slope;      // h and dh / dr
  V bend;          // d log(slope) / dr
  V below, above;  // z and 1 - z
  V larger;        // of those two
  V h_by_tail, slope_by_tail;  // the partials of h and log(slope) in log(delta)
  V rate;                      // per unit of r, how fast the slope can change

  QUINN_INLINE Base(V r, V delta) {
    const auto left = r < T(0);
    const V half = T(0.5) * abs(r), root = sqrt(T(1) + half * half), to_root = T(1) / root;
    const V asinh = log(half + root), angle = min(delta * asinh, V{} + T(kLargestAngle));
    const V grown = exp(angle), shrunk = exp(-angle), cosh = T(0.5) * (grown + shrunk);
    // The difference cancels at a small angle, and a small delta would magnify the loss.
    const V series = angle * polynomial(angle * angle, 1, 1.0 / 6, 1.0 / 120, 1.0 / 5040);
    const V sinh = angle < T(0.1) ? series : T(0.5) * (grown - shrunk);
    const V size = T(2) / delta * sinh, tanh = sinh / cosh, odds = exp_negative(-size);
    const V outward = T(0.5) * to_root * (delta * tanh - half * to_root);
    const V gain = T(2) * asinh * cosh - size;
    larger = T(1) / (T(1) + odds);
    h = left ? -size : size;
    slope = cosh * to_root;
    bend = left ? -outward : outward;
    below = left ? odds * larger : larger;
    above = left ? larger : odds * larger;
    h_by_tail = left ? -gain : gain;
    slope_by_tail = angle * tanh;
    rate = T(0.5) * max(delta, V{} + T(1)) * to_root;
  }

  // The chain rule, from the partials in h and in log(slope).
  QUINN_INLINE V by_r(V by_h, V by_log_slope) const { return by_h * slope + by_log_slope * bend; }
  QUINN_INLINE V by_tail(V by_h, V by_log_slope) const {
    return by_h * h_by_tail + by_log_slope * slope_by_tail;
  }
};

// The r at which z takes a given value.
inline float base_quantile(float z, float lower_delta, float upper_delta) {
  const float h = std::log(z / (1 - z)), delta = h < 0 ? lower_delta : upper_delta;
  return 2 * std::sinh(std::asinh(delta * h / 2) / delta);
}

}  // namespace quinn
