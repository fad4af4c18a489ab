// The map of include/stretch.stan, by which covariates that have a direction change the spread.
//
// With w positive, a the lower output and b the upper,
//   p = (r0 - kEdge (b - a)) / w(a + b),   r = p + sign(p) (k - 1) E(|p|),
// where k = w(a + b) / w(a or b, by the side of p), and E is a hinge rounded from kCore to kEdge.
#pragma once

#include "simd.hpp"

namespace quinn {

template <class V>
struct Stretch {
  using T = Lane<V>;
  V r0, slope;  // the argument, and dr / dr0

  QUINN_INLINE V forward(V argument, V a, V b) {
    r0 = argument;
    const V middle = width(a + b, middle_rate_);
    to_middle_ = T(1) / middle;
    p_ = (r0 - kEdge * (b - a)) * to_middle_;
    ratio_ = middle / width(p_ < T(0) ? a : b, side_rate_);
    const V size = abs(p_);
    turned_ = clamp((size - kCore) * kToTurn, 0, 1);
    const V hinge = T(0.5) / kToTurn * turned_ * turned_ + max(size - kEdge, V{});
    hinge_ = p_ < T(0) ? -hinge : hinge;
    gain_ = T(1) + (ratio_ - T(1)) * turned_;
    slope = gain_ * to_middle_;
    return p_ + (ratio_ - T(1)) * hinge_;
  }

  // Undoes `forward`.
  static QUINN_INLINE V inverse(V r, V a, V b) {
    V rate;
    const V middle = width(a + b, rate), extra = middle / width(r < T(0) ? a : b, rate) - T(1);
    const V size = abs(r), turn = (T(1) + T(0.5) * extra) / kToTurn;
    const V within = min(max(size - kCore, V{}), turn);
    const V into_turn = T(2) * within / (T(1) + sqrt(abs(T(1) + 2 * kToTurn * extra * within)));
    const V p = min(size, V{} + kCore) + into_turn + max(size - kCore - turn, V{}) / (T(1) + extra);
    return kEdge * (b - a) + middle * (r < T(0) ? -p : p);
  }

  // Takes the partials in r and in log(slope). Adds to those in a and b, and returns that in r0.
  QUINN_INLINE V backward(V by_r, V by_log_slope, V& by_a, V& by_b) const {
    const auto left = p_ < T(0), turning = (turned_ > T(0)) & (turned_ < T(1));
    const V by_gain = by_log_slope / gain_, curve = by_gain * (ratio_ - T(1)) * kToTurn;
    const V by_p = by_r * gain_ + (turning ? (left ? -curve : curve) : V{});
    const V by_log_ratio = (by_r * hinge_ + by_gain * turned_) * ratio_, by_r0 = by_p * to_middle_;
    const V by_sum = (by_log_ratio - by_p * p_ - by_log_slope) * middle_rate_;
    const V by_side = -by_log_ratio * side_rate_;
    by_a += by_sum + kEdge * by_r0 + (left ? by_side : V{});
    by_b += by_sum - kEdge * by_r0 + (left ? V{} : by_side);
    return by_r0;
  }

 private:
  static constexpr T kCore = 2.25, kEdge = 3.5, kToTurn = 1 / (kEdge - kCore);
  static constexpr T kSoft = 25.0 / 144, kScale = 12.0 / 25;  // these make w(0) = 1

  // Returns w(t), and sets `rate` to the slope of its logarithm.
  static QUINN_INLINE V width(V t, V& rate) {
    const V u = T(1) + t, root = sqrt(u * u + kSoft);
    rate = T(1) / root;
    return kScale * (u < T(0) ? kSoft / (root - u) : root + u);
  }

  V p_, to_middle_, ratio_, turned_, hinge_, gain_, middle_rate_, side_rate_;
};

}  // namespace quinn
