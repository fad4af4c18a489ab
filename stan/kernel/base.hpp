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
  V r, delta;                  // the inputs
  V h, slope;                  // h and dh / dr
  V bend;                      // d log(slope) / dr
  V below, above, larger;      // z, 1 - z and the larger of the two
  V h_by_tail, slope_by_tail;  // the partials of h and log(slope) in log(delta)

  // Each stage waits on the last, so the processor is kept busy by doing many vectors at a time.
  static QUINN_INLINE void evaluate(Base* each, int count) {
    for (int i = 0; i < count; ++i) each[i].open();
    for (int i = 0; i < count; ++i) each[i].stretch();
    for (int i = 0; i < count; ++i) each[i].squash();
  }

  // Per unit of r, how fast the slope can change.
  QUINN_INLINE V rate() const { return T(0.5) * max(delta, V{} + T(1)) * to_root_; }

  // The chain rule, from the partials in h and in log(slope).
  QUINN_INLINE V by_r(V by_h, V by_log_slope) const { return by_h * slope + by_log_slope * bend; }
  QUINN_INLINE V by_tail(V by_h, V by_log_slope) const {
    return by_h * h_by_tail + by_log_slope * slope_by_tail;
  }

 private:
  V to_root_, asinh_;  // 1 / cosh(asinh(r / 2)), and asinh(|r| / 2)

  QUINN_INLINE void open() {
    const V half = T(0.5) * abs(r), root = sqrt(T(1) + half * half);
    to_root_ = T(1) / root;
    asinh_ = log(half + root);
  }

  QUINN_INLINE void stretch() {
    const V angle = min(delta * asinh_, V{} + T(kLargestAngle));
    const V grown = exp2(angle * T(1 / kLog2)), shrunk = T(1) / grown;
    // The difference cancels at a small angle, and a small delta would magnify the loss.
    const V series = angle * polynomial(angle * angle, 1, 1.0 / 6, 1.0 / 120, 1.0 / 5040);
    const V sinh = angle < T(0.1) ? series : T(0.5) * (grown - shrunk);
    const V cosh = T(0.5) * (grown + shrunk), tanh = sinh / cosh;
    const V two = r < T(0) ? V{} - T(2) : V{} + T(2);  // with the sign of r
    h = two / delta * sinh;
    slope = cosh * to_root_;
    bend = T(0.25) * to_root_ * (two * delta * tanh - r * to_root_);
    h_by_tail = two * asinh_ * cosh - h;
    slope_by_tail = angle * tanh;
  }

  QUINN_INLINE void squash() {
    const V odds = exp_negative(-abs(h));
    larger = T(1) / (T(1) + odds);
    below = r < T(0) ? odds * larger : larger;
    above = r < T(0) ? larger : odds * larger;
  }
};

}  // namespace quinn
