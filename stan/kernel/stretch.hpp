// The map of include/stretch.stan, by which covariates that have a direction change the spread.
//
// With w positive, a the lower output and b the upper,
//   p = (r0 - kEdge (b - a)) / w(a + b),   r = p + sign(p) (k - 1) E(|p|),
// where k = w(a + b) / w(a or b, by the side of p), and E is a hinge rounded from kCore to kEdge.
#pragma once

#include "simd.hpp"

namespace quinn {

struct Stretch {
  Vec r0, slope;  // the argument, and dr / dr0

  QUINN_INLINE Vec forward(Vec argument, Vec a, Vec b) {
    r0 = argument;
    const Vec middle = width(a + b, middle_rate_);
    to_middle_ = Real(1) / middle;
    p_ = (r0 - kEdge * (b - a)) * to_middle_;
    ratio_ = middle / width(p_ < Real(0) ? a : b, side_rate_);
    const Vec size = abs(p_);
    turned_ = clamp((size - kCore) * kToTurn, 0, 1);
    const Vec hinge = Real(0.5) / kToTurn * turned_ * turned_ + max(size - kEdge, Vec{});
    hinge_ = p_ < Real(0) ? -hinge : hinge;
    gain_ = Real(1) + (ratio_ - Real(1)) * turned_;
    slope = gain_ * to_middle_;
    return p_ + (ratio_ - Real(1)) * hinge_;
  }

  // Takes the partials in r and in log(slope). Adds to those in a and b, and returns that in r0.
  QUINN_INLINE Vec backward(Vec by_r, Vec by_log_slope, Vec& by_a, Vec& by_b) const {
    const Mask left = p_ < Real(0), turning = (turned_ > Real(0)) & (turned_ < Real(1));
    const Vec by_gain = by_log_slope / gain_, curve = by_gain * (ratio_ - Real(1)) * kToTurn;
    const Vec by_p = by_r * gain_ + (turning ? (left ? -curve : curve) : Vec{});
    const Vec by_log_ratio = (by_r * hinge_ + by_gain * turned_) * ratio_, by_r0 = by_p * to_middle_;
    const Vec by_sum = (by_log_ratio - by_p * p_ - by_log_slope) * middle_rate_;
    const Vec by_side = -by_log_ratio * side_rate_;
    by_a += by_sum + kEdge * by_r0 + (left ? by_side : Vec{});
    by_b += by_sum - kEdge * by_r0 + (left ? Vec{} : by_side);
    return by_r0;
  }

 private:
  static constexpr Real kCore = 2.5, kEdge = 4, kToTurn = 1 / (kEdge - kCore);
  static constexpr Real kSoft = 25.0 / 144, kScale = 12.0 / 25;  // these make w(0) = 1

  // Returns w(t), and sets `rate` to the slope of its logarithm.
  static QUINN_INLINE Vec width(Vec t, Vec& rate) {
    const Vec u = Real(1) + t, root = sqrt(u * u + kSoft);
    rate = Real(1) / root;
    return kScale * (u < Real(0) ? kSoft / (root - u) : root + u);
  }

  Vec p_, to_middle_, ratio_, turned_, hinge_, gain_, middle_rate_, side_rate_;
};

}  // namespace quinn
