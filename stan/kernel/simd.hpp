// Vector types and elementary functions. Each lane holds one row of the data.
//
// Only vector extensions that GCC and Clang share are used, so this one source
// serves AVX-512, AVX2, SSE2, NEON and, with QUINN_SCALAR, no vectors at all.
#pragma once

#include <cmath>
#include <cstdint>
#include <type_traits>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#define QUINN_INLINE inline __attribute__((always_inline))
#define QUINN_UNROLL _Pragma("GCC unroll 32")

namespace quinn {

#ifdef QUINN_DOUBLE
using Real = double;
using Bits = std::int64_t;
#else
using Real = float;
using Bits = std::int32_t;
#endif

#if defined(QUINN_SCALAR)
constexpr int kBytes = sizeof(Real), kRegisters = 16;
#elif defined(__AVX512F__)
constexpr int kBytes = 64, kRegisters = 32;
#elif defined(__AVX__)
constexpr int kBytes = 32, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kBytes = 16, kRegisters = 32;
#else
constexpr int kBytes = 16, kRegisters = 16;
#endif
constexpr int kLanes = kBytes / sizeof(Real);

typedef Real Vec __attribute__((vector_size(kBytes)));
typedef Bits Mask __attribute__((vector_size(kBytes)));

// The elementary functions take vectors of either precision, as the quantile solver uses both.
template <class V>
using Lane = std::decay_t<decltype(V{}[0])>;
template <class V>
constexpr bool kSingle = std::is_same_v<Lane<V>, float>;
template <class V>
constexpr int kLanesOf = sizeof(V) / sizeof(Lane<V>);

QUINN_INLINE Vec splat(Real x) { return x - Vec{}; }
template <class V>
QUINN_INLINE V min(V a, V b) { return a < b ? a : b; }
template <class V>
QUINN_INLINE V max(V a, V b) { return a > b ? a : b; }
template <class V>
QUINN_INLINE V abs(V a) { return max(a, -a); }
template <class V>
QUINN_INLINE V clamp(V x, Lane<V> low, Lane<V> high) { return min(max(x, low - V{}), high - V{}); }

template <class V>
QUINN_INLINE V sqrt(V x) {
  V root;
  for (int i = 0; i < kLanesOf<V>; ++i) root[i] = std::sqrt(x[i]);
  return root;
}

// Joins the lanes by halves, so the steps form a tree of vector instructions.
template <class V, class Join>
QUINN_INLINE Lane<V> fold(V x, Join join) {
  if constexpr (sizeof(V) == sizeof(Lane<V>)) {
    return x[0];
  } else {
    typedef Lane<V> Half __attribute__((vector_size(sizeof(V) / 2)));
    Half halves[2];
    __builtin_memcpy(halves, &x, sizeof(V));
    return fold(Half(join(halves[0], halves[1])), join);
  }
}
template <class V>
QUINN_INLINE Lane<V> sum(V x) { return fold(x, [](auto a, auto b) { return a + b; }); }
template <class V>
QUINN_INLINE Lane<V> least(V x) { return fold(x, [](auto a, auto b) { return min(a, b); }); }
QUINN_INLINE bool any(Mask x) { return fold(x, [](auto a, auto b) { return a | b; }); }

// Four sums, so that each addition need not wait for the last.
inline double dot(const double* a, const double* b, int size) {
  double total[4] = {};
  int k = 0;
  for (; k + 4 <= size; k += 4) {
    for (int i = 0; i < 4; ++i) total[i] += a[k + i] * b[k + i];
  }
  for (; k < size; ++k) total[0] += a[k] * b[k];
  return (total[0] + total[2]) + (total[1] + total[3]);
}

template <class V>
constexpr int kMantissa = kSingle<V> ? 23 : 52;
template <class V>
constexpr Lane<V> kMaxExponent = kSingle<V> ? 120 : 1000;
constexpr double kLog2 = 0.693147180559945309417;
// Adding this pushes the fraction out of the mantissa, which rounds.
template <class V>
constexpr Lane<V> kRounder = std::int64_t(3) << (kMantissa<V> - 1);

QUINN_INLINE Vec round(Vec x) { return (x + kRounder<Vec>) - kRounder<Vec>; }

// Lowest power first.
template <class V, class... Higher>
QUINN_INLINE V polynomial(V x, Lane<V> constant, Higher... higher) {
  if constexpr (sizeof...(higher) == 0) {
    return constant - V{};
  } else {
    return polynomial(x, higher...) * x + constant;
  }
}

// 2^x for |x| <= kMaxExponent, by Chebyshev interpolation on [-1/2, 1/2].
// Relative error: 3e-7 in float, 2e-14 in double.
template <class V>
QUINN_INLINE V exp2(V x) {
  using Whole = decltype(x < x);
  const V shifted = x + kRounder<V>, f = x - (shifted - kRounder<V>);
  const V near_one =
      kSingle<V> ? polynomial(f, 1.00000008, 0.693147188, 0.240221075, 0.0555035711,
                              9.67603192e-3, 1.33908634e-3)
                 : polynomial(f, 1.000000000000014, 0.69314718055995261, 0.24022650695631514,
                              0.055504108664288537, 9.6181291959510414e-3, 1.333355825801874e-3,
                              1.5403432339553542e-4, 1.5252640059770786e-5, 1.3259945262689143e-6,
                              1.0212097549811005e-7);
  return (V)((Whole)near_one + ((Whole)shifted << kMantissa<V>));
}

// Both saturate at 2^(+-kMaxExponent). Rounding x / log 2 adds |x| ulps of error.
template <class V>
QUINN_INLINE V exp(V x) {
  return exp2(clamp(x * Lane<V>(1 / kLog2), -kMaxExponent<V>, kMaxExponent<V>));
}
template <class V>
QUINN_INLINE V exp_negative(V x) {
  return exp2(max(x * Lane<V>(1 / kLog2), -kMaxExponent<V> - V{}));
}

// Absolute error: 4e-7 in float, from a minimax ratio of polynomials; 1e-14 in double.
template <class V>
QUINN_INLINE V tanh(V x) {
  if constexpr (!kSingle<V>) return 1 - 2 / (exp2(clamp(x * (2 / kLog2), -60, 60)) + 1);
  x = clamp(x, -8.5, 8.5);
  const V u = x * x;
  return x * polynomial(u, 0.999999945, 0.13406195, 3.52580624e-3, 2.11213578e-5, 1.40989494e-8) /
         polynomial(u, 1, 0.467395064, 0.0259910858, 3.33566911e-4, 8.07349858e-7);
}

// For positive normal x, from log m = 2 atanh((m - 1) / (m + 1)) with m near one.
// Error: 2 ulps of the result, or of one if that is larger.
template <class V>
QUINN_INLINE V log(V x) {
  using T = Lane<V>;
  using Whole = decltype(x < x);
  const Whole exponent = ((Whole)x - (Whole)(T(0.70710678118654752) - V{})) >> kMantissa<V>;
  const V m = (V)((Whole)x - (exponent << kMantissa<V>));
  const V s = (m - T(1)) / (m + T(1)), s2 = s * s;
  V series = {};
  QUINN_UNROLL
  for (int term = kSingle<V> ? 4 : 10; term >= 0; --term) {
    series = series * s2 + T(2.0 / (2 * term + 1));
  }
  // Before AVX-512, x86 has no vector instruction that converts a 64-bit whole number.
  const V power = (V)(exponent + (Whole)(kRounder<V> - V{})) - kRounder<V>;
  return power * T(kLog2) + series * s;
}

// Asks for some vectors to be brought as far as the second cache.
QUINN_INLINE void prefetch(const Vec* start, int count) {
  for (int i = 0; i < count; i += 64 / kBytes) __builtin_prefetch(start + i, 0, 2);
}

// Saturated softmax weights underflow, and x86 is very slow on subnormal numbers.
class FlushSubnormals {
#if defined(__SSE2__)
 public:
  FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_;
#endif
};

}  // namespace quinn
