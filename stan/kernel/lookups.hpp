// Tables of weights with a column for each level of a category. The twin is include/lookups.stan.
//
// A table's rows add to the leading outputs, to the location's slope in some inputs, and to the
// first layer's sums. A row of data holds its level in each table after its inputs.
#pragma once

#include <vector>

#include "dense.hpp"
#include "outputs.hpp"

namespace quinn {

struct Lookup {
  int levels, linear, units;
  std::vector<int> slopes;
  int offset = 0;  // of the table in the flat weights
  int column = 0;  // of its levels in a tile

  // Reads the numbers of levels, outputs, units and slopes, then each slope's input.
  explicit Lookup(const int*& v)
      : levels(v[0]), linear(v[1]), units(v[2]), slopes(v + 4, v + 4 + v[3]) {
    v += 4 + slopes.size();
  }
  int first_unit() const { return linear + static_cast<int>(slopes.size()); }
  int height() const { return first_unit() + units; }

  void add_to_sums(const Real* weights, const Vec* x, int vectors, Vec* sums) const {
    for (int v = 0; v < vectors; ++v) {
      const Places at = places(x, v);
      for (int o = 0; o < units; ++o) sums[o * kTile + v] += gather(weights, first_unit() + o, at);
    }
  }

  void add_to_outputs(const Real* weights, const Vec* x, int vectors, Vec* out) const {
    for (int v = 0; v < vectors; ++v) {
      const Places at = places(x, v);
      int row = 0;
      for (; row < linear; ++row) out[row * kTile + v] += gather(weights, row, at);
      for (const int input : slopes) {
        out[kLocation + v] += gather(weights, row++, at) * x[(1 + input) * kTile + v];
      }
    }
  }

  // Copies each row's partial in its own column of the table to `kept`, laid out as a tile.
  void keep(const Vec* x, const Vec* by_output, const Vec* by_sum, int vectors, Vec* kept) const {
    for (int v = 0; v < vectors; ++v) {
      int row = 0;
      for (; row < linear; ++row) kept[row * kTile + v] = by_output[row * kTile + v];
      for (const int input : slopes) {
        kept[row++ * kTile + v] = by_output[kLocation + v] * x[(1 + input) * kTile + v];
      }
      for (int o = 0; o < units; ++o) kept[row++ * kTile + v] = by_sum[o * kTile + v];
    }
  }

  void scatter(const Vec* x, const Vec* kept, int vectors, double* gradient) const {
    const int rows = height();
    for (int v = 0; v < vectors; ++v) {
      const Places at = places(x, v);
      for (int i = 0; i < kLanes; ++i) {
        double* place = gradient + at.lane[i];
        for (int row = 0; row < rows; ++row) place[row * levels] += kept[row * kTile + v][i];
      }
    }
  }

 private:
  static constexpr int kLocation = Outputs::kLocation * kTile;

  struct Places {
    int lane[kLanes];
  };

  QUINN_INLINE Places places(const Vec* x, int v) const {
    Places at;
    for (int i = 0; i < kLanes; ++i) at.lane[i] = offset + int(x[column * kTile + v][i]);
    return at;
  }

  QUINN_INLINE Vec gather(const Real* weights, int row, const Places& at) const {
    Vec values = {};
    QUINN_UNROLL
    for (int i = 0; i < kLanes; ++i) values[i] = weights[row * levels + at.lane[i]];
    return values;
  }
};

}  // namespace quinn
