// Quantiles, CDFs and moments of the adaptive model, for the posterior mean or for each draw.
//
// The plain twin is Components in Python, which also takes over any answer that this file leaves
// as NaN. Here each lane holds one posterior draw.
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
#include "moments.hpp"
#include "sweep.hpp"

namespace quinn {
namespace {

constexpr int kRows = kRegisters / 4;  // share each pass over the weights
constexpr int kTileRows = 64;          // share a group's weights while those are in the cache

// out[o] <- sum_i w[i][o] in[i] + (out[o] if `add`), for kRows rows. The rows' own inputs are the
// same in every draw, and stay plain numbers so that a wide row fits in the first cache.
template <int Outputs, class In, class V>
QUINN_INLINE void product_columns(const Lane<V>* w, int stride, const In* in, int inputs, V* out,
                                  bool add) {
  V total[Outputs][kRows] = {};
  for (int i = 0; i < inputs; ++i, w += stride * kLanesOf<V>, in += kRows) {
    V weight[Outputs];
    QUINN_UNROLL
    for (int o = 0; o < Outputs; ++o) std::memcpy(&weight[o], w + o * kLanesOf<V>, sizeof(V));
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
template <class In, class V>
const Lane<V>* apply(const Lane<V>* w, const In* in, int inputs, V* out, int outputs, bool add) {
  in_blocks<3>(outputs, [&](int o, auto size) {
    constexpr int kSize = decltype(size)::value;
    product_columns<kSize>(w + o * kLanesOf<V>, outputs, in, inputs, out + o * kRows, add);
  });
  return w + inputs * outputs * kLanesOf<V>;
}

// Adds one group's offsets, from `first` on, to the sums of kRows rows.
template <class V>
void add_offsets(const Lane<V>* const* offsets, int first, int count, V* out) {
  for (int j = 0; j < count * kRows; ++j) {
    V values;
    std::memcpy(&values, offsets[j % kRows] + (first + j / kRows) * kLanesOf<V>, sizeof(V));
    out[j] += values;
  }
}

// Some rows, as Python describes them.
struct Block {
  const int* sizes;  // rows, draws, offsets, lowest atoms, layers, Outputs' own, then the widths
  // The floor on s. Then the least and the greatest turn, and its slope in the network's own s.
  const double* limits;
  double* outputs;      // (rows, outputs and then the turn, groups, lanes)
  const double* given;  // null, or the means and then the SDs of the z-scores: (2, rows, draws)
};

// If rows are given others, their `lowest` atoms lie below all else, and a mass includes those.
struct Rows {
  explicit Rows(const Block& block)
      : block(block), rows(block.sizes[0]), draws(block.sizes[1]), n_offsets(block.sizes[2]),
        lowest(block.sizes[3]), groups((draws + kLanes - 1) / kLanes), floor(block.limits[0]) {
    const int* next = block.sizes + 5;
    layout = Outputs::read(next, 0);
    width.assign(next, next + block.sizes[4]);
    layout.count = width.back();
  }

  int vectors() const { return (layout.count + 1) * groups; }  // of a row
  double* outputs(int row) const { return block.outputs + std::size_t(row) * vectors() * kLanes; }
  const double* given(int which, int row) const {
    return block.given + (std::size_t(which) * rows + row) * draws;
  }

  // Calls body(row, outputs), which may overwrite those.
  template <class Body>
  void each_row(Body&& body) const {
    std::vector<Vec> own(vectors());
    for (int row = 0; row < rows; ++row) {
      std::memcpy(own.data(), outputs(row), own.size() * sizeof(Vec));
      body(row, own.data());
    }
  }

  // Calls body(row), with the mixture set to each in turn.
  template <class Body>
  void each_row(Mixture& mixture, Body&& body) const {
    each_row([&](int row, Vec* out) {
      mixture.set(out);
      if (block.given) mixture.condition(given(0, row), given(1, row));
      body(row);
    });
  }

  // Calls body(row, first draw), with the lanes set to each group of draws in turn.
  template <class Body>
  void each_group(EachDraw& lanes, Body&& body) const {
    each_row([&](int row, Vec* out) {
      for (int group = 0; group < groups; ++group) {
        lanes.set(out + group, groups);
        body(row, group * kLanes);
      }
    });
  }

  // These move lanes from and to an array of shape (anything, draws, rows).
  template <class V = Vec, class T>
  QUINN_INLINE V read(const T* values, std::size_t level, int row, int first) const {
    V lanes;
    values += level * draws * rows + row;
    for (int i = 0; i < kLanesOf<V>; ++i) {
      lanes[i] = values[std::size_t(std::min(first + i, draws - 1)) * rows];
    }
    return lanes;
  }
  template <class V>
  QUINN_INLINE void write(V lanes, double* values, std::size_t level, int row, int first) const {
    values += (level * draws + first) * rows + row;
    const int live = std::min(kLanesOf<V>, draws - first);
    for (int i = 0; i < live; ++i) values[std::size_t(i) * rows] = lanes[i];
  }

  const FlushSubnormals flush = {};
  const Block block;
  const int rows, draws, n_offsets, lowest, groups;
  const double floor;
  std::vector<int> width;
  Outputs layout;
};

// Writes the network's outputs to the block as doubles, with any exposure applied.
class Keeper {
 public:
  explicit Keeper(const Rows& rows)
      : rows_(rows), exposure_(rows.layout, rows.floor, 1), own_(rows.layout.count + 1) {}

  // Takes one row's outputs, which lie kRows apart. A group of floats is two groups of doubles.
  template <class V>
  QUINN_INLINE void put(const V* outputs, int row, int group) {
    typedef Lane<V> Narrow __attribute__((vector_size(kLanes * sizeof(Lane<V>))));
    constexpr int kParts = kLanesOf<V> / kLanes;
    const int count = rows_.layout.count, groups = rows_.groups;
    const double* turn = rows_.block.limits + 1;
    for (int part = 0; part < kParts && kParts * group + part < groups; ++part) {
      for (int o = 0; o < count; ++o) {
        Narrow parts[kParts];
        std::memcpy(parts, outputs + o * kRows, sizeof(V));
        own_[o] = __builtin_convertvector(parts[part], Vec);
      }
      if (rows_.layout.exposed) {
        const Vec excess = exp(clamp(own_[Outputs::kSpread], -80, 80));
        own_[count] = min(turn[0] + turn[2] * excess, splat(turn[1]));
        exposure_.forward(own_.data());
      }
      double* place = rows_.outputs(row) + (kParts * group + part) * kLanes;
      for (int o = 0; o <= count; ++o) std::memcpy(place + o * groups * kLanes, &own_[o], kBytes);
    }
  }

 private:
  const Rows& rows_;
  Exposure exposure_;
  std::vector<Vec> own_;
};

// Runs the network on one tile of rows after another, in the precision of V.
template <class V>
void run_network(const Rows& sizes, const Lane<V>* weights, const Lane<V>* offsets,
                 const double* x) {
  using T = Lane<V>;
  const std::vector<int>& width = sizes.width;
  const int rows = sizes.rows, n_offsets = sizes.n_offsets;
  const int groups = (sizes.draws + kLanesOf<V> - 1) / kLanesOf<V>;
  const int inputs = width.front(), last = width.size() - 1, linear = sizes.layout.linear();
  const int to_outputs = std::min(n_offsets, linear);
  Keeper keeper(sizes);
  std::vector<T> given((1 + inputs) * kTileRows, 1);  // ones come first, for the bias
  std::vector<std::vector<V>> units(last + 1);        // likewise
  for (int l = 1; l <= last; ++l) units[l].assign((1 + width[l]) * kRows, V{} + 1);
  for (int tile = 0; tile < rows; tile += kTileRows) {
    const int stop = std::min(tile + kTileRows, rows);
    const auto inputs_of = [&](int first) { return &given[(first - tile) * (1 + inputs)]; };
    for (int first = tile; first < stop; first += kRows) {
      for (int r = 0; r < kRows; ++r) {
        const double* row = x + std::min(first + r, rows - 1) * inputs;
        for (int i = 0; i < inputs; ++i) inputs_of(first)[(1 + i) * kRows + r] = row[i];
      }
    }
    const T *start = weights, *w = weights;
    for (int group = 0; group < groups; ++group, start = w) {
      for (int first = tile; first < stop; first += kRows) {
        const T* own[kRows];
        for (int r = 0; r < kRows; ++r) {
          const int row = std::min(first + r, rows - 1);
          own[r] = offsets + (row * groups + group) * n_offsets * kLanesOf<V>;
        }
        w = apply(start, inputs_of(first), 1 + inputs, &units[1][kRows], width[1], false);
        add_offsets(own, to_outputs, n_offsets - to_outputs, &units[1][kRows]);
        for (int l = 1; l < last; ++l) {
          for (int j = kRows; j < (1 + width[l]) * kRows; ++j) units[l][j] = tanh(units[l][j]);
          w = apply(w, units[l].data(), 1 + width[l], &units[l + 1][kRows], width[l + 1], false);
        }
        V* outputs = &units[last][kRows];
        w = apply(w, inputs_of(first) + kRows, inputs, outputs, linear, true);
        add_offsets(own, 0, to_outputs, outputs);
        for (int row = first; row < std::min(first + kRows, stop); ++row) {
          keeper.put(outputs++, row, group);
        }
      }
    }
  }
}

enum Mixing { kDraws, kNone, kPool };

// What `quinn_cdf` does, in one precision.
template <class Lanes>
void cdf(const Rows& rows, Mixture& mixture, Draws<Lanes>& draws, Mixing mixing, int levels,
         const double* values, const double* shares, double* found) {
  using Part = typename Draws<Lanes>::Part;
  struct Slot {
    Lanes value = {}, share = {}, sums[3] = {};
  };
  constexpr int kWidth = kLanesOf<Lanes>;
  const int n = draws.groups();
  const std::size_t stride = mixing == kPool ? rows.draws : rows.rows;
  std::vector<Slot> slots(levels * (mixing == kPool ? n : 1));
  for (int j = 0; j < levels * n * kWidth * (mixing == kPool); ++j) {
    const int level = j / (n * kWidth), draw = std::min(j % (n * kWidth), rows.draws - 1);
    slots[j / kWidth].value[j % kWidth] = values[level * stride + draw];
  }
  rows.each_row(mixture, [&](int row) {
    if (mixing == kNone) {
      const auto value = [&](int i, int g) { return rows.read<Lanes>(values, i, row, g * kWidth); };
      draws.each(levels, value, [&](int i, int g, const Part& part) {
        rows.write(part.cdf, found, i, row, g * kWidth);
        rows.write(part.pdf, found, levels + i, row, g * kWidth);
      });
    } else if (mixing == kPool) {
      for (int g = 0; g < n; ++g) slots[g].share = rows.read<Lanes>(shares, 0, row, g * kWidth);
      const auto value = [&](int i, int g) { return slots[i * n + g].value; };
      draws.each(levels, value, [&](int i, int g, const Part& part) {
        Lanes *sums = slots[i * n + g].sums, share = slots[g].share;
        sums[0] += share * part.cdf, sums[1] += share * part.pdf, sums[2] += share * part.bend;
      });
    } else {
      const double* own = values + row;
      const auto value = [&](int i, int) { return Lane<Lanes>(own[i * stride]) - Lanes{}; };
      Lanes below = {}, density = {};
      draws.each(levels, value, [&](int i, int g, const Part& part) {
        below += part.cdf, density += part.pdf;
        if (g + 1 < n) return;
        found[i * stride + row] = sum(below) / double(rows.draws);
        found[(levels + i) * stride + row] = sum(density) / double(rows.draws);
        below = density = Lanes{};
      });
    }
  });
  for (int j = 0; j < 3 * levels * (mixing == kPool); ++j) {
    for (int d = 0; d < rows.draws; ++d) {
      found[j * stride + d] = slots[j % levels * n + d / kWidth].sums[j / levels][d % kWidth];
    }
  }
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

extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// Fills the block's outputs, which the functions after this one read.
// weights: (groups, size, lanes), without tables, the last group padded with copies of a draw.
// offsets: (rows, groups, offsets, lanes), for the leading outputs and then any first units.
// If they may be `rough` those two are floats, in twice as many lanes. x: (rows, inputs).
void quinn_outputs(const quinn::Block* block, int rough, const void* weights, const void* offsets,
                   const double* x) {
  using namespace quinn;
  if (rough) {
    run_network<Floats>(Rows(*block), (const float*)weights, (const float*)offsets, x);
  } else {
    run_network<Vec>(Rows(*block), (const double*)weights, (const double*)offsets, x);
  }
}

// values: (levels, rows), masses on entry and the mean distribution's quantiles on return.
void quinn_quantiles(const quinn::Block* block, int rough, int levels, double* values) {
  using namespace quinn;
  const Rows rows(*block);
  Mixture mixture(rows.draws, rows.layout, rows.floor, block->given, rows.lowest);
  rows.each_row(mixture, [&](int row) { mixture.solve(values + row, levels, rows.rows, rough); });
}

// found: the CDF and then the density at each of the values, whose shape follows the Mixing:
// (levels, rows), (levels, draws, rows) or, for a pool, (levels, draws). A pool's are sums over the
// rows, times their shares, (draws, rows), and the density's slope follows.
void quinn_cdf(const quinn::Block* block, int mixing, int rough, int levels, const double* values,
               const double* shares, double* found) {
  using namespace quinn;
  const Rows rows(*block);
  Mixture mixture(rows.draws, rows.layout, rows.floor, block->given, rows.lowest);
  if (rough) {
    cdf(rows, mixture, mixture.rough(), Mixing(mixing), levels, values, shares, found);
  } else {
    cdf(rows, mixture, mixture.exact(), Mixing(mixing), levels, values, shares, found);
  }
}

// values: (levels, draws, rows), masses on entry and each draw's own quantiles on return.
void quinn_draw_quantiles(const quinn::Block* block, int levels, double* values) {
  using namespace quinn;
  const Rows rows(*block);
  EachDraw draws(rows.layout, rows.floor);
  std::vector<Vec> own(levels);
  rows.each_group(draws, [&](int row, int first) {
    for (int i = 0; i < levels; ++i) own[i] = rows.read(values, i, row, first);
    if (block->given) {
      const Vec shift = load(rows.given(0, row), first, rows.draws);
      const Vec width = load(rows.given(1, row), first, rows.draws);
      const Vec atoms = draws.first_atoms(rows.lowest);
      Vec density;
      for (Vec& mass : own) mass = shift + width * normal_score(mass, 1e-30, density);
      for (Vec& z : own) z = max(normal_cdf(z) - atoms, Vec{});
    }
    draws.quantiles(own.data(), levels);
    for (int i = 0; i < levels; ++i) rows.write(own[i], values, i, row, first);
  });
}

// values: (atoms, draws, rows), each atom's probability on return, whatever the rows are given.
void quinn_draw_atoms(const quinn::Block* block, double* values) {
  using namespace quinn;
  const Rows rows(*block);
  EachDraw draws(rows.layout, rows.floor);
  rows.each_group(draws, [&](int row, int first) {
    for (int k = 0; k < draws.n_atoms(); ++k) rows.write(draws.atom(k), values, k, row, first);
  });
}

// counts: the rule's panels, points and turns, and the cells in a window of the grid, if any.
// numbers: the rule's edges, nodes, weights and turns, and then an Unwarp.
// ends: (2, draws, rows), between which to integrate. found: (3, draws, rows), on return.
// windows: each one's edges and then its points. which: (draws, rows), each draw's window.
void quinn_draw_moments(const quinn::Block* block, const int* counts, const double* numbers,
                        const double* ends, const double* windows, const std::int64_t* which,
                        double* found) {
  using namespace quinn;
  const Rows rows(*block);
  EachDraw draws(rows.layout, rows.floor);
  const int points = counts[1], cells = counts[3];
  const double *nodes = numbers + counts[0] + 1, *turns = nodes + 2 * points;
  const Rule rule = {counts[0], points, counts[2], numbers, nodes, nodes + points, turns};
  const Unwarp warp(turns + rule.turns);
  Moments moments(draws, warp, rule, cells, block->given, rows.lowest);
  rows.each_group(draws, [&](int row, int first) {
    const Mask window = cells ? rows.read<Mask>(which, 0, row, first) : Mask{};
    const double* own[kLanes];
    for (int i = 0; i < kLanes; ++i) own[i] = windows + window[i] * (2 * cells + 1);
    const bool shared = !any(window != window[0]);
    const auto edge = [&](int k) {
      Vec lanes = splat(own[0][k]);
      for (int i = 1; i < kLanes * !shared; ++i) lanes[i] = own[i][k];
      return lanes;
    };
    if (block->given) {
      moments.condition(load(rows.given(0, row), first, rows.draws),
                        load(rows.given(1, row), first, rows.draws));
    }
    const auto sums = moments.run(rows.read(ends, 0, row, first), rows.read(ends, 1, row, first),
                                  edge, [&](int k) { return edge(cells + 1 + k); });
    for (int k = 0; k < 3; ++k) rows.write(sums[k], found, k, row, first);
  });
}

// values: (2, rows, draws), on return what stands for each draw's z-score, and its variance.
// ends: (rows, 4), each response's lower and upper ends, and how many atoms lie under each.
void quinn_draw_scores(const quinn::Block* block, const double* ends, double* values) {
  using namespace quinn;
  const Rows rows(*block);
  Mixture mixture(rows.draws, rows.layout, rows.floor, false, 0);
  EachDraw draws(rows.layout, rows.floor);
  std::vector<Vec> z(2 * rows.groups);
  rows.each_row([&](std::size_t row, Vec* out) {
    const double* own = ends + 4 * row;
    const int n = rows.groups, count = own[0] == own[1] && own[2] == own[3] ? 1 : 2;
    for (int j = 0; j < 2 * n; ++j) {
      if (j % 2 == 0 && own[3] > 0) draws.set(out + j / 2, n);
      z[j % 2 * n + j / 2] = own[3] > 0 ? draws.first_atoms(own[2 + j % 2]) : Vec{};
    }
    mixture.set(out);
    mixture.exact().each(count, [&](int end, int) { return splat(own[end]); },
                         [&](int end, int g, const auto& part) { z[end * n + g] += part.cdf; });
    Vec density;
    for (int j = 0; j < count * n; ++j) z[j] = normal_score(z[j], 1e-9, density);
    for (int g = 0; g < n; ++g) {
      const auto [value, variance] =
          count == 1 ? std::pair(z[g], splat(1)) : as_value(z[g], z[n + g]);
      store(value, values + row * rows.draws, g * kLanes, rows.draws);
      store(variance, values + (rows.rows + row) * rows.draws, g * kLanes, rows.draws);
    }
  });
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
