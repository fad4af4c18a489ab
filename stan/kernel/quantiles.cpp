// Quantiles of the adaptive model, for the posterior mean or for each draw, in double precision.
//
// The plain twin is Components.ppf in Python, which also takes over any quantile
// that this file leaves as NaN. Here each lane holds one posterior draw.
#define QUINN_DOUBLE
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

#include "dense.hpp"
#include "each_draw.hpp"
#include "exposure.hpp"
#include "kriging.hpp"
#include "mixture.hpp"
#include "sweep.hpp"

namespace quinn {
namespace {

constexpr int kRows = kRegisters / 4;  // share each pass over the weights
constexpr int kTileRows = 64;          // share a group's weights while those are in the cache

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
      : rows(sizes[0]), levels(sizes[1]), draws(sizes[2]), n_offsets(sizes[3]),
        groups((draws + kLanes - 1) / kLanes) {
    const int* next = sizes + 4;
    layout = Outputs::read(next, sizes[count - 1]);
    width.assign(next, sizes + count);
  }

  const int rows, levels, draws, n_offsets, groups;
  std::vector<int> width;
  Outputs layout;
};

// Runs the network on one tile of rows after another. It calls take(row, group, outputs), whose
// outputs lie kRows apart, and then finish(row) for each of the tile's rows.
template <class Take, class Finish>
void run_network(const Sizes& sizes, double floor, const double* weights, const double* offsets,
                 const double* x, Take&& take, Finish&& finish) {
  [[maybe_unused]] const FlushSubnormals flush;
  Exposure exposure(sizes.layout, floor, kRows);
  const std::vector<int>& width = sizes.width;
  const int rows = sizes.rows, groups = sizes.groups, n_offsets = sizes.n_offsets;
  const int inputs = width.front(), last = width.size() - 1, linear = sizes.layout.linear();
  const int to_outputs = std::min(n_offsets, linear);
  std::vector<double> given((1 + inputs) * kTileRows, 1);  // ones come first, for the bias
  std::vector<std::vector<Vec>> units(last + 1);           // likewise
  for (int l = 1; l <= last; ++l) units[l].assign((1 + width[l]) * kRows, splat(1));
  for (int tile = 0; tile < rows; tile += kTileRows) {
    const int stop = std::min(tile + kTileRows, rows);
    const auto inputs_of = [&](int first) { return &given[(first - tile) * (1 + inputs)]; };
    for (int first = tile; first < stop; first += kRows) {
      for (int r = 0; r < kRows; ++r) {
        const double* row = x + std::min(first + r, rows - 1) * inputs;
        for (int i = 0; i < inputs; ++i) inputs_of(first)[(1 + i) * kRows + r] = row[i];
      }
    }
    const double *start = weights, *w = weights;
    for (int group = 0; group < groups; ++group, start = w) {
      for (int first = tile; first < stop; first += kRows) {
        const double* own[kRows];
        for (int r = 0; r < kRows; ++r) {
          own[r] = offsets + (std::min(first + r, rows - 1) * groups + group) * n_offsets * kLanes;
        }
        w = apply(start, inputs_of(first), 1 + inputs, &units[1][kRows], width[1], false);
        add_offsets(own, to_outputs, n_offsets - to_outputs, &units[1][kRows]);
        for (int l = 1; l < last; ++l) {
          for (int j = kRows; j < (1 + width[l]) * kRows; ++j) units[l][j] = tanh(units[l][j]);
          w = apply(w, units[l].data(), 1 + width[l], &units[l + 1][kRows], width[l + 1], false);
        }
        Vec* outputs = &units[last][kRows];
        w = apply(w, inputs_of(first) + kRows, inputs, outputs, linear, true);
        add_offsets(own, 0, to_outputs, outputs);
        for (int r = 0; r < kRows && first + r < stop; ++r) {
          if (sizes.layout.exposed) exposure.forward(outputs + r);
          take(first + r, group, outputs + r);
        }
      }
    }
    for (int row = tile; row < stop; ++row) finish(row);
  }
}

// Replaces each of values, (levels, draws, rows), by answer(draws, level, value).
template <class Answer>
void each_draw(const Sizes& sizes, const double* limits, const double* weights,
               const double* offsets, const double* x, double* values, Answer&& answer) {
  EachDraw draws(sizes.layout, limits[0], limits[1]);
  const std::ptrdiff_t stride = sizes.rows;
  const auto take = [&](int row, int group, const Vec* outputs) {
    draws.set(outputs, kRows);
    const int live = std::min(kLanes, sizes.draws - group * kLanes);
    for (std::ptrdiff_t level = 0; level < sizes.levels; ++level) {
      double* place = values + (level * sizes.draws + group * kLanes) * stride + row;
      Vec lanes;
      for (int i = 0; i < kLanes; ++i) lanes[i] = place[std::min(i, live - 1) * stride];
      lanes = answer(draws, level, lanes);
      for (int i = 0; i < live; ++i) place[i * stride] = lanes[i];
    }
  };
  run_network(sizes, limits[0], weights, offsets, x, take, [](int) {});
}

// The value and the variance that stand for a z-score between two ends, as `as_values` has them.
std::pair<Vec, Vec> as_value(Vec lower, Vec upper) {
  const Vec missing = 0.5 * max(0.02 - (upper - lower), Vec{});
  lower -= missing, upper += missing;
  const NormalSlice slice(lower, upper);
  const Vec mean = slice.at_lower - slice.at_upper;
  const Vec variance = 1 / (mean * mean + upper * slice.at_upper - lower * slice.at_lower + 1e-6);
  return {mean * variance, variance};
}

}  // namespace
}  // namespace quinn

// sizes: rows, levels, draws, offsets, what Outputs reads, then the layers' widths.
// limits: the floor on s, and how far above a draw's mu its scale turns straight. A quantile
//   beyond that is left as NaN.
// weights: (groups, size, lanes), without tables, the last group padded with copies of a draw.
// offsets: (rows, groups, offsets, lanes), for the leading outputs and then any first units.
// x: (rows, inputs).
extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// values: (levels, rows), masses on entry and the mean distribution's quantiles on return.
// given: null, or the means and then the SDs of the z-scores, (2, rows, draws).
// lowest: if so, how many atoms lie below all else, whose probability a mass then includes.
void quinn_quantiles(const int* counts, int size, const double* limits, const double* weights,
                     const double* offsets, const double* x, double* values, const double* given,
                     int lowest) {
  using namespace quinn;
  const Sizes sizes(counts, size);
  Mixture mixture(sizes.draws, sizes.layout, limits[0], limits[1], given, lowest);
  const int count = sizes.layout.count, groups = sizes.groups;
  // By row of the tile, output and group.
  std::vector<Vec> held(std::min(kTileRows, sizes.rows) * count * groups);
  const auto outputs_of = [&](int row) { return &held[row % kTileRows * count * groups]; };
  const auto take = [&](int row, int group, const Vec* outputs) {
    for (int o = 0; o < count; ++o) outputs_of(row)[o * groups + group] = outputs[o * kRows];
  };
  run_network(sizes, limits[0], weights, offsets, x, take, [&](int row) {
    mixture.set(outputs_of(row));
    const std::ptrdiff_t draws = sizes.draws;
    if (given) mixture.condition(given + row * draws, given + (sizes.rows + row) * draws);
    mixture.solve(values + row, sizes.levels, sizes.rows);
  });
}

// values: (levels, draws, rows), masses on entry and each draw's own quantiles on return.
void quinn_draw_quantiles(const int* counts, int size, const double* limits,
                          const double* weights, const double* offsets, const double* x,
                          double* values) {
  using namespace quinn;
  each_draw({counts, size}, limits, weights, offsets, x, values,
            [](const EachDraw& draws, int, Vec mass) { return draws.quantile(mass); });
}

// values: (atoms, draws, rows), each atom's probability on return. Here the levels are the atoms.
void quinn_draw_atoms(const int* counts, int size, const double* limits, const double* weights,
                      const double* offsets, const double* x, double* values) {
  using namespace quinn;
  each_draw({counts, size}, limits, weights, offsets, x, values,
            [](const EachDraw& draws, int atom, Vec) { return draws.atom(atom); });
}

// values: (2, rows, draws), on return what stands for each draw's z-score, and its variance.
// ends: (rows, 4), each response's lower and upper ends, and how many atoms lie under each.
void quinn_draw_scores(const int* counts, int size, const double* limits, const double* weights,
                       const double* offsets, const double* x, double* values, const double* ends) {
  using namespace quinn;
  const Sizes sizes(counts, size);
  EachDraw draws(sizes.layout, limits[0], limits[1]);
  const auto take = [&](std::ptrdiff_t row, int group, const Vec* outputs) {
    const double* own = ends + 4 * row;
    const auto score = [&](int end) {
      Vec density, cdf = draws.cdf(own[end], own[2 + end]);
      return cdf == cdf ? normal_score(cdf, 1e-9, density) : cdf;
    };
    draws.set(outputs, kRows);
    const bool exact = own[0] == own[1] && own[2] == own[3];
    const auto [value, variance] =
        exact ? std::pair(score(0), splat(1)) : as_value(score(0), score(1));
    store(value, values + row * sizes.draws, group * kLanes, sizes.draws);
    store(variance, values + (sizes.rows + row) * sizes.draws, group * kLanes, sizes.draws);
  };
  run_network(sizes, limits[0], weights, offsets, x, take, [](int) {});
}

// sizes: rows, neighbours, seen rows, dimensions, draws and nodes.
// own, at_nodes, mixing: as Kriging takes them. near: (rows, neighbours), with -1 for none.
// seen: (2, seen rows, draws), values and variances. moments: (2, rows, draws), on return.
void quinn_krige(const int* sizes, const double* own, const double* at_nodes, const double* mixing,
                 const double* places, const std::int64_t* near, const double* seen_places,
                 const double* seen, double* moments) {
  using namespace quinn;
  [[maybe_unused]] const FlushSubnormals flush;
  const std::ptrdiff_t rows = sizes[0], dimensions = sizes[3], draws = sizes[4];
  Kriging kriging(draws, own, sizes[5], at_nodes, mixing);
  for (std::ptrdiff_t row = 0; row < rows; ++row, near += sizes[1]) {
    const double *points[Kriging::kMost + 1], *values[Kriging::kMost], *variances[Kriging::kMost];
    int count = 0;
    bool exact = true;
    for (int j = 0; j < std::min(sizes[1], Kriging::kMost); ++j) {
      if (near[j] < 0) continue;
      points[count] = seen_places + near[j] * dimensions, values[count] = seen + near[j] * draws;
      variances[count] = values[count] + sizes[2] * draws;
      exact &= *variances[count++] == 1;
    }
    points[count] = places + row * dimensions;
    kriging.run(count, dimensions, points, values, variances, exact, moments + row * draws,
                moments + (rows + row) * draws);
  }
}

// counts: rows, states, draws, series, and whether to smooth. `order` lists each series' rows in
// turn. mean, explained: each series' state, which is updated. Sweep describes the rest.
void quinn_sweep(const int* counts, const std::int64_t* order, const std::int64_t* lengths,
                 const double* gaps, const double* loadings, const double* rates,
                 const double* sizes, const double* ends, double* mean, double* explained,
                 double* found) {
  using namespace quinn;
  [[maybe_unused]] const FlushSubnormals flush;
  Sweep sweep{counts[0], counts[1], counts[2], gaps, loadings, rates, sizes, ends, found};
  const std::ptrdiff_t size = sweep.states * sweep.draws;
  for (int series = 0; series < counts[3]; order += lengths[series++]) {
    for (int first = 0; first < sweep.draws; first += kLanes) {
      sweep.run(order, lengths[series], first, mean + series * size,
                explained + series * size * sweep.states, counts[4]);
    }
  }
}
}
