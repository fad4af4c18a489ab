// Quantiles of the adaptive model, for the posterior mean or for each draw, in double precision.
//
// The plain twin is Components.ppf in Python, which also takes over any quantile
// that this file leaves as NaN. Here each lane holds one posterior draw.
#define QUINN_DOUBLE
#include <algorithm>
#include <cstddef>
#include <cstring>
#include <vector>

#include "dense.hpp"
#include "each_draw.hpp"
#include "mixture.hpp"

namespace quinn {
namespace {

constexpr int kRows = kRegisters / 4;  // share each pass over the weights

// out[o] <- sum_i w[i][o] in[i] + (out[o] if `add`), for kRows rows. The rows' own inputs are the
// same in every draw, and stay plain numbers so that a wide row fits in the first cache.
template <int Outputs, class In>
QUINN_INLINE void product_columns(const double* w, int stride, const In* in, int inputs, Vec* out,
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
template <class In>
const double* apply(const double* w, const In* in, int inputs, Vec* out, int outputs, bool add) {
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

struct Sizes {
  Sizes(const int* sizes, int count)
      : rows(sizes[0]), levels(sizes[1]), draws(sizes[2]), n_offsets(sizes[4]),
        groups((draws + kLanes - 1) / kLanes), width(sizes + 5, sizes + count),
        layout{true, sizes[3], width.back()} {}

  const int rows, levels, draws, n_offsets, groups;
  const std::vector<int> width;
  const Outputs layout;
};

// Runs the network, and calls body(row, outputs) with each output's groups in turn.
template <class Body>
void each_row(const Sizes& sizes, const double* weights, const double* offsets, const double* x,
              Body&& body) {
  [[maybe_unused]] const FlushSubnormals flush;
  const std::vector<int>& width = sizes.width;
  const Outputs& layout = sizes.layout;
  const int rows = sizes.rows, groups = sizes.groups, n_offsets = sizes.n_offsets;
  const int inputs = width.front(), last = width.size() - 1;
  const int to_outputs = std::min(n_offsets, layout.linear());
  std::vector<double> given((1 + inputs) * kRows, 1);  // a row of ones comes first, for the bias
  std::vector<std::vector<Vec>> units(last + 1);       // likewise
  for (int l = 1; l <= last; ++l) units[l].assign((1 + width[l]) * kRows, splat(1));
  std::vector<Vec> outputs(kRows * width.back() * groups);  // by row, output and group
  for (int first = 0; first < rows; first += kRows) {
    for (int j = 0; j < inputs * kRows; ++j) {
      given[kRows + j] = x[std::min(first + j % kRows, rows - 1) * inputs + j / kRows];
    }
    const double* w = weights;
    for (int group = 0; group < groups; ++group) {
      const double* own[kRows];
      for (int r = 0; r < kRows; ++r) {
        own[r] = offsets + (std::min(first + r, rows - 1) * groups + group) * n_offsets * kLanes;
      }
      w = apply(w, given.data(), 1 + inputs, &units[1][kRows], width[1], false);
      add_offsets(own, to_outputs, n_offsets - to_outputs, &units[1][kRows]);
      for (int l = 1; l < last; ++l) {
        for (int j = kRows; j < (1 + width[l]) * kRows; ++j) units[l][j] = tanh(units[l][j]);
        w = apply(w, units[l].data(), 1 + width[l], &units[l + 1][kRows], width[l + 1], false);
      }
      w = apply(w, &given[kRows], inputs, &units[last][kRows], layout.linear(), true);
      add_offsets(own, 0, to_outputs, &units[last][kRows]);
      for (int r = 0; r < kRows; ++r) {
        for (int o = 0; o < width[last]; ++o) {
          outputs[(r * width[last] + o) * groups + group] = units[last][(1 + o) * kRows + r];
        }
      }
    }
    for (int r = 0; r < kRows && first + r < rows; ++r) {
      body(first + r, &outputs[r * width[last] * groups]);
    }
  }
}

// Replaces each of values, (levels, draws, rows), by answer(draws, level, value).
template <class Answer>
void each_draw(const Sizes& sizes, double floor, const double* weights, const double* offsets,
               const double* x, double* values, Answer&& answer) {
  EachDraw draws(sizes.layout, floor);
  const std::ptrdiff_t stride = sizes.rows;
  each_row(sizes, weights, offsets, x, [&](int row, const Vec* outputs) {
    for (int group = 0; group < sizes.groups; ++group) {
      draws.set(outputs + group, sizes.groups);
      const int live = std::min(kLanes, sizes.draws - group * kLanes);
      for (int level = 0; level < sizes.levels; ++level) {
        double* place = values + (level * sizes.draws + group * kLanes) * stride + row;
        Vec lanes;
        for (int i = 0; i < kLanes; ++i) lanes[i] = place[std::min(i, live - 1) * stride];
        lanes = answer(draws, level, lanes);
        for (int i = 0; i < live; ++i) place[i * stride] = lanes[i];
      }
    }
  });
}

}  // namespace
}  // namespace quinn

// sizes: rows, levels, draws, atoms, offsets, then the layers' widths from inputs to outputs.
// weights: (groups, size, lanes), without tables, the last group padded with copies of a draw.
// offsets: (rows, groups, offsets, lanes), for the leading outputs and then any first units.
// x: (rows, inputs).
extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// values: (levels, rows), masses on entry and the mean distribution's quantiles on return.
void quinn_quantiles(const int* counts, int size, double floor, const double* weights,
                     const double* offsets, const double* x, double* values) {
  using namespace quinn;
  const Sizes sizes(counts, size);
  Mixture mixture(sizes.draws, sizes.layout, floor);
  each_row(sizes, weights, offsets, x, [&](int row, Vec* outputs) {
    mixture.set(outputs);
    mixture.solve(values + row, sizes.levels, sizes.rows);
  });
}

// values: (levels, draws, rows), masses on entry and each draw's own quantiles on return.
void quinn_draw_quantiles(const int* counts, int size, double floor, const double* weights,
                          const double* offsets, const double* x, double* values) {
  using namespace quinn;
  each_draw({counts, size}, floor, weights, offsets, x, values,
            [](const EachDraw& draws, int, Vec mass) { return draws.quantile(mass); });
}

// values: (atoms, draws, rows), each atom's probability on return. Here the levels are the atoms.
void quinn_draw_atoms(const int* counts, int size, double floor, const double* weights,
                      const double* offsets, const double* x, double* values) {
  using namespace quinn;
  each_draw({counts, size}, floor, weights, offsets, x, values,
            [](const EachDraw& draws, int atom, Vec) { return draws.atom(atom); });
}
}
