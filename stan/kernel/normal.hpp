// The standard normal distribution, one value a lane. The polynomials are least-squares fits.
#pragma once

#include "simd.hpp"

namespace quinn {

template <class V>
QUINN_INLINE V normal_density(V z) {
  return Lane<V>(0.3989422804014327) * exp_negative(Lane<V>(-0.5) * z * z);
}

// The z above which there is probability p <= 1/2. Absolute error: 2e-6 to 1e-9, and 1e-3 at 1e-30.
template <class V>
QUINN_INLINE V normal_above(V p) {
  using T = Lane<V>;
  const V t = sqrt(T(-2) * log(p));
  return t - polynomial(T(1) / t - T(0.5), 0.898479521, 0.978129534, -0.670304851, 0.607722685,
                        -0.671290387, 0.838344812, -0.601259081, 0.583301625, -5.79059076,
                        10.069737);
}

// The probability above x >= 0, over the density at x. Relative error: 4e-8, or 3e-13 in double.
template <class V>
QUINN_INLINE V mills_ratio(V x) {
  using T = Lane<V>;
  const V t = T(4) / (T(4) + x), u = T(2) * t - T(1);
  if constexpr (kSingle<V>) {
    return t * polynomial(u, 0.473304763, 0.38094257, 0.242602531, 0.116888414, 0.0378469261,
                          0.00470705879, -0.00217801352, -0.000979188025, 8.08630146e-5,
                          9.82240207e-5);
  } else {  // one long chain of powers would keep the processor waiting
    const V even = polynomial(u * u, 0.473304765827039, 0.242602388731754, 0.0378479401459903,
                              -0.00218056900854886, 8.35343147794165e-5, -1.11093954144617e-6,
                              2.87917879913381e-7, -2.07442046654487e-7, 3.91105908339138e-8);
    const V odd = polynomial(u * u, 0.380942727705563, 0.116885240727829, 0.00472511290865057,
                             -0.00102196411486571, 1.44812898114672e-4, -2.20004049139615e-5,
                             3.65699454687819e-6, -5.77246005687816e-7, 5.91889586371118e-8);
    return t * (even + u * odd);
  }
}

// The z below which there is probability p, held within `least` of 0 and 1, and the density there.
// In double, a step of Newton's method makes it good to 1e-11.
template <class V>
QUINN_INLINE V normal_score(V p, Lane<V> least, V& density) {
  const V tail = max(min(p, Lane<V>(1) - p), least - V{});
  V z = normal_above(tail);
  density = normal_density(z);
  if constexpr (!kSingle<V>) z += mills_ratio(z) - tail / density;
  return p < Lane<V>(0.5) ? -z : z;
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
