// Register-blocked matrix products over one tile of rows.
//
// A tile stores feature f of its v-th vector of rows at [f * kTile + v], and
// holds up to kTile vectors.
#pragma once

#include <utility>

#include "simd.hpp"

namespace quinn {

// A feature takes at most 512 bytes, so that a layer's tile stays in the first cache.
constexpr int kTile = kBytes == 64 ? 8 : 16;

// Each block's accumulators, one row of operands and a broadcast fill the registers.
constexpr int kBlockVectors = kRegisters == 32 ? 4 : 2;
constexpr int kBlockOutputs = 6;
constexpr int kOuterInputs = kRegisters == 32 ? 5 : 4;
constexpr int kOuterOutputs = kRegisters == 32 ? 5 : 3;

template <int Largest, class Body>
QUINN_INLINE void with_constant(int size, Body&& body) {
  if constexpr (Largest > 1) {
    if (size < Largest) return with_constant<Largest - 1>(size, body);
  }
  body(std::integral_constant<int, Largest>{});
}

// Cuts [0, total) into nearly equal blocks, since a thin last block would idle the
// multipliers, and calls body(start, size) with size as a compile-time constant.
template <int Largest, class Body>
QUINN_INLINE void in_blocks(int total, Body&& body) {
  int left = (total + Largest - 1) / Largest;
  for (int start = 0; left > 0; --left) {
    int size = Largest;
    while ((size - 1) * left >= total - start) --size;
    with_constant<Largest>(size, [&](auto constant) { body(start, constant); });
    start += size;
  }
}

// Element (i, o) is data[i * input_step + o * output_step].
struct Matrix {
  const Real* data;
  int inputs, outputs, input_step, output_step;

  static Matrix row_major(const Real* data, int inputs, int outputs) {
    return {data, inputs, outputs, outputs, 1};
  }
  Matrix transposed() const { return {data, outputs, inputs, output_step, input_step}; }
};

// What to do with a product, given the value already in its place.
enum class Store { kAssign, kAdd, kThroughTanh };

template <int Outputs, int Vectors, Store How>
QUINN_INLINE void product_block(const Matrix& w, const Real* column, const Vec* in, Vec* out) {
  Vec total[Outputs][Vectors] = {};
#pragma GCC unroll 2
  for (int i = 0; i < w.inputs; ++i, in += kTile, column += w.input_step) {
    Vec x[Vectors];
    QUINN_UNROLL
    for (int v = 0; v < Vectors; ++v) x[v] = in[v];
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) {
      const Vec weight = splat(column[o * w.output_step]);
      QUINN_UNROLL
      for (int v = 0; v < Vectors; ++v) total[o][v] += weight * x[v];
    }
  }
  QUINN_UNROLL
  for (int o = 0; o < Outputs; ++o) {
    QUINN_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      Vec& place = out[o * kTile + v];
      if constexpr (How == Store::kAssign) place = total[o][v];
      if constexpr (How == Store::kAdd) place += total[o][v];
      if constexpr (How == Store::kThroughTanh) place = total[o][v] * (Real(1) - place * place);
    }
  }
}

// out[o] <- sum_i w(i, o) in[i]. kThroughTanh replaces an activation h by the
// product times tanh' = 1 - h^2, which is back-propagation in place.
template <Store How>
void product(const Matrix w, const Vec* in, Vec* out, int vectors) {
  in_blocks<kBlockOutputs>(w.outputs, [&](int o, auto size) {
    constexpr int kSize = decltype(size)::value;
    const Real* column = w.data + o * w.output_step;
    int v = 0;
    for (; v + kBlockVectors <= vectors; v += kBlockVectors) {
      product_block<kSize, kBlockVectors, How>(w, column, in + v, out + o * kTile + v);
    }
    for (; v < vectors; ++v) product_block<kSize, 1, How>(w, column, in + v, out + o * kTile + v);
  });
}

template <int Inputs, int Outputs>
QUINN_INLINE void outer_block(const Vec* in, const Vec* delta, Vec* sums, int stride, int vectors) {
  Vec total[Inputs][Outputs];
  QUINN_UNROLL
  for (int i = 0; i < Inputs; ++i) {
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) total[i][o] = sums[i * stride + o];
  }
#pragma GCC unroll 4
  for (int v = 0; v < vectors; ++v) {
    Vec d[Outputs];
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) d[o] = delta[o * kTile + v];
    QUINN_UNROLL
    for (int i = 0; i < Inputs; ++i) {
      const Vec x = in[i * kTile + v];
      QUINN_UNROLL
      for (int o = 0; o < Outputs; ++o) total[i][o] += x * d[o];
    }
  }
  QUINN_UNROLL
  for (int i = 0; i < Inputs; ++i) {
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) sums[i * stride + o] = total[i][o];
  }
}

// sums[i * outputs + o] += sum_v in[i][v] delta[o][v]. Lanes stay apart, because
// adding across them is slow and can wait until many tiles are in.
inline void add_outer(const Vec* in, int inputs, const Vec* delta, int outputs, Vec* sums,
                      int vectors) {
  in_blocks<kOuterInputs>(inputs, [&](int i, auto height) {
    in_blocks<kOuterOutputs>(outputs, [&](int o, auto width) {
      outer_block<decltype(height)::value, decltype(width)::value>(
          in + i * kTile, delta + o * kTile, sums + i * outputs + o, outputs, vectors);
    });
  });
}

}  // namespace quinn
