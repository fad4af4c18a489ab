// Quantiles of the adaptive model's posterior-mean distribution, in double precision.
//
// The plain twin is Components.ppf in Python, which also takes over any quantile
// that this file leaves as NaN. Here each lane holds one posterior draw.
#define QUINN_DOUBLE
#include <algorithm>
#include <cstring>
#include <vector>

#include "dense.hpp"
#include "mixture.hpp"

namespace quinn {
namespace {

constexpr int kRows = 4;  // share each pass over the weights

// out[o] <- sum_i w[i][o] in[i] + (out[o] if `add`), for kRows rows.
template <int Outputs>
QUINN_INLINE void product_columns(const double* w, int stride, const Vec* in, int inputs, Vec* out,
                                  bool add) {
  Vec total[Outputs][kRows] = {};
  for (int i = 0; i < inputs; ++i, w += stride * kLanes, in += kRows) {
    Vec weight[Outputs];
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) std::memcpy(&weight[o], w + o * kLanes, sizeof(Vec));
    QUINN_UNROLL
    for (int r = 0; r < kRows; ++r) {
      QUINN_UNROLL
      for (int o = 0; o < Outputs; ++o) total[o][r] += weight[o] * in[r];
    }
  }
  QUINN_UNROLL
  for (int j = 0; j < Outputs * kRows; ++j) {
    out[j] = add ? out[j] + total[j / kRows][j % kRows] : total[j / kRows][j % kRows];
  }
}

// Applies one matrix, and returns the weights that follow it.
const double* apply(const double* w, const Vec* in, int inputs, Vec* out, int outputs, bool add) {
  in_blocks<3>(outputs, [&](int o, auto size) {
    constexpr int kSize = decltype(size)::value;
    product_columns<kSize>(w + o * kLanes, outputs, in, inputs, out + o * kRows, add);
  });
  return w + inputs * outputs * kLanes;
}

// Adds one group's offsets, from `first` on, to the sums of kRows rows.
void add_offsets(const double* const* offsets, int first, int count, Vec* out) {
  for (int j = 0; j < count * kRows; ++j) {
    Vec values;
    std::memcpy(&values, offsets[j % kRows] + (first + j / kRows) * kLanes, sizeof(Vec));
    out[j] += values;
  }
}

}  // namespace
}  // namespace quinn

extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// sizes: rows, levels, draws, atoms, offsets, then the layers' widths from inputs to outputs.
// weights: (groups, size, lanes), without tables, the last group padded with copies of a draw.
// offsets: (rows, groups, offsets, lanes), for the leading outputs and then any first units.
// x: (rows, inputs). values: (levels, rows), masses on entry and their quantiles on return.
void quinn_quantiles(const int* sizes, int size, double floor, const double* weights,
                     const double* offsets, const double* x, double* values) {
  using namespace quinn;
  [[maybe_unused]] const FlushSubnormals flush;
  const int rows = sizes[0], levels = sizes[1], draws = sizes[2], atoms = sizes[3];
  const int n_offsets = sizes[4];
  const std::vector<int> width(sizes + 5, sizes + size);
  const int inputs = width.front(), last = width.size() - 1;
  const int groups = (draws + kLanes - 1) / kLanes;
  const Outputs layout{true, atoms, width.back()};
  const int to_outputs = std::min(n_offsets, layout.linear());
  Mixture mixture(draws, layout, floor);
  std::vector<std::vector<Vec>> units;  // each starts with a row of ones, for the bias
  for (int l = 0; l <= last; ++l) units.emplace_back((1 + width[l]) * kRows, splat(1));
  std::vector<Vec> outputs(kRows * width.back() * groups);  // by row, output and group
  for (int first = 0; first < rows; first += kRows) {
    for (int j = 0; j < inputs * kRows; ++j) {
      units[0][kRows + j] = splat(x[std::min(first + j % kRows, rows - 1) * inputs + j / kRows]);
    }
    const double* w = weights;
    for (int group = 0; group < groups; ++group) {
      const double* own[kRows];
      for (int r = 0; r < kRows; ++r) {
        own[r] = offsets + (std::min(first + r, rows - 1) * groups + group) * n_offsets * kLanes;
      }
      for (int l = 1; l <= last; ++l) {
        Vec* out = &units[l][kRows];
        w = apply(w, units[l - 1].data(), 1 + width[l - 1], out, width[l], false);
        if (l == 1) add_offsets(own, to_outputs, n_offsets - to_outputs, out);
        for (int j = 0; l < last && j < width[l] * kRows; ++j) out[j] = tanh(out[j]);
      }
      w = apply(w, &units[0][kRows], inputs, &units[last][kRows], layout.linear(), true);
      add_offsets(own, 0, to_outputs, &units[last][kRows]);
      for (int r = 0; r < kRows; ++r) {
        for (int o = 0; o < width[last]; ++o) {
          outputs[(r * width[last] + o) * groups + group] = units[last][(1 + o) * kRows + r];
        }
      }
    }
    for (int r = 0; r < kRows && first + r < rows; ++r) {
      mixture.set(&outputs[r * width[last] * groups]);
      for (int level = 0; level < levels; ++level) {
        double& value = values[level * rows + first + r];
        value = mixture.quantile(value);
      }
    }
  }
}
}
