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
constexpr bool kSingle = std::is_same_v<Real, float>;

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

QUINN_INLINE Vec splat(Real x) { return x - Vec{}; }
QUINN_INLINE Vec min(Vec a, Vec b) { return a < b ? a : b; }
QUINN_INLINE Vec max(Vec a, Vec b) { return a > b ? a : b; }
QUINN_INLINE Vec abs(Vec a) { return max(a, -a); }
QUINN_INLINE Vec clamp(Vec x, Real low, Real high) {
  return min(max(x, splat(low)), splat(high));
}

QUINN_INLINE Vec sqrt(Vec x) {
  Vec root;
  for (int i = 0; i < kLanes; ++i) root[i] = std::sqrt(x[i]);
  return root;
}

QUINN_INLINE bool any(Mask mask) {
  Bits found = 0;
  for (int i = 0; i < kLanes; ++i) found |= mask[i];
  return found != 0;
}

// Adds halves, so the additions form a tree of vector instructions.
template <int Bytes = kBytes>
QUINN_INLINE Real sum(const void* lanes) {
  typedef Real Half __attribute__((vector_size(Bytes > 16 ? Bytes / 2 : 16)));
  if constexpr (Bytes > 16) {
    Half halves[2];
    __builtin_memcpy(halves, lanes, Bytes);
    const Half folded = halves[0] + halves[1];
    return sum<Bytes / 2>(&folded);
  } else {
    Real x[4] = {};
    __builtin_memcpy(x, lanes, Bytes);
    return (x[0] + x[2]) + (x[1] + x[3]);
  }
}
QUINN_INLINE Real sum(const Vec& x) { return sum<kBytes>(&x); }

constexpr int kMantissa = kSingle ? 23 : 52;
constexpr Real kMaxExponent = kSingle ? 120 : 1000;
constexpr double kLog2 = 0.693147180559945309417;
// Adding this pushes the fraction out of the mantissa, which rounds.
constexpr Real kRounder = Real(3) * Real(Bits(1) << (kMantissa - 1));

QUINN_INLINE Vec round(Vec x) { return (x + kRounder) - kRounder; }

// Lowest power first.
template <class... Higher>
QUINN_INLINE Vec polynomial(Vec x, Real constant, Higher... higher) {
  if constexpr (sizeof...(higher) == 0) {
    return splat(constant);
  } else {
    return polynomial(x, higher...) * x + constant;
  }
}

// 2^x for |x| <= kMaxExponent, by Chebyshev interpolation on [-1/2, 1/2].
// Relative error: 3e-7 in float, 2e-14 in double.
QUINN_INLINE Vec exp2(Vec x) {
  const Vec shifted = x + kRounder, f = x - (shifted - kRounder);
  const Vec near_one =
      kSingle ? polynomial(f, 1.00000008, 0.693147188, 0.240221075, 0.0555035711, 9.67603192e-3,
                           1.33908634e-3)
              : polynomial(f, 1.000000000000014, 0.69314718055995261, 0.24022650695631514,
                           0.055504108664288537, 9.6181291959510414e-3, 1.333355825801874e-3,
                           1.5403432339553542e-4, 1.5252640059770786e-5, 1.3259945262689143e-6,
                           1.0212097549811005e-7);
  return (Vec)((Mask)near_one + ((Mask)shifted << kMantissa));
}

// Both saturate at 2^(+-kMaxExponent). Rounding x / log 2 adds |x| ulps of error.
QUINN_INLINE Vec exp(Vec x) {
  return exp2(clamp(x * Real(1 / kLog2), -kMaxExponent, kMaxExponent));
}
QUINN_INLINE Vec exp_negative(Vec x) {
  return exp2(max(x * Real(1 / kLog2), splat(-kMaxExponent)));
}

// Absolute error: 4e-7 in float, from a minimax ratio of polynomials; 1e-14 in double.
QUINN_INLINE Vec tanh(Vec x) {
  if constexpr (!kSingle) return 1 - 2 / (exp2(clamp(x * Real(2 / kLog2), -60, 60)) + 1);
  x = clamp(x, -8.5, 8.5);
  const Vec u = x * x;
  return x * polynomial(u, 0.999999945, 0.13406195, 3.52580624e-3, 2.11213578e-5, 1.40989494e-8) /
         polynomial(u, 1, 0.467395064, 0.0259910858, 3.33566911e-4, 8.07349858e-7);
}

// For positive normal x, from log m = 2 atanh((m - 1) / (m + 1)) with m near one.
// Error: 2 ulps of the result, or of one if that is larger.
QUINN_INLINE Vec log(Vec x) {
  const Mask exponent = ((Mask)x - (Mask)splat(Real(0.70710678118654752))) >> kMantissa;
  const Vec m = (Vec)((Mask)x - (exponent << kMantissa));
  const Vec s = (m - Real(1)) / (m + Real(1)), s2 = s * s;
  Vec series = {};
  QUINN_UNROLL
  for (int term = kSingle ? 4 : 10; term >= 0; --term) {
    series = series * s2 + Real(2.0 / (2 * term + 1));
  }
  return __builtin_convertvector(exponent, Vec) * Real(kLog2) + series * s;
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
