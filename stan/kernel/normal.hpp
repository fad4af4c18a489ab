// The standard normal distribution, one value a lane. The polynomials are least-squares fits.
#pragma once

#include "simd.hpp"

namespace quinn {

QUINN_INLINE Vec normal_density(Vec z) {
  return Real(0.398942280) * exp_negative(Real(-0.5) * z * z);
}

// The z above which there is probability p, from 1e-9 to 1/2. Absolute error: 2e-6.
QUINN_INLINE Vec normal_above(Vec p) {
  const Vec t = sqrt(Real(-2) * log(p));
  return t - polynomial(Real(1) / t - Real(0.5), 0.898479521, 0.978129534, -0.670304851,
                        0.607722685, -0.671290387, 0.838344812, -0.601259081, 0.583301625,
                        -5.79059076, 10.069737);
}

// The probability above x >= 0, over the density at x. Relative error: 4e-8.
QUINN_INLINE Vec mills_ratio(Vec x) {
  const Vec t = Real(4) / (Real(4) + x);
  return t * polynomial(Real(2) * t - Real(1), 0.473304763, 0.38094257, 0.242602531, 0.116888414,
                        0.0378469261, 0.00470705879, -0.00217801352, -0.000979188025,
                        8.08630146e-5, 9.82240207e-5);
}

// An interval's log probability, however remote it is, and each end's density over its probability.
struct NormalSlice {
  Vec log_mass, at_lower, at_upper;

  QUINN_INLINE NormalSlice(Vec lower, Vec upper) {
    const Mask flip = lower + upper < Real(0);
    const Vec near = flip ? -upper : lower, far = flip ? -lower : upper, out = max(near, Vec{});
    // These densities are relative to that at `out`.
    const Vec first = normal_density(near - out), tail = first * mills_ratio(abs(near));
    const Vec second = first * exp_negative(Real(0.5) * (near - far) * (near + far));
    const Vec mass = (near < Real(0) ? Real(1) - tail : tail) - second * mills_ratio(far);
    const Vec to_mass = Real(1) / mass;
    log_mass = log(mass) - Real(0.5) * out * out;
    at_lower = (flip ? second : first) * to_mass;
    at_upper = (flip ? first : second) * to_mass;
  }
};

}  // namespace quinn
