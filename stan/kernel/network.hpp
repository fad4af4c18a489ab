// The network's forward and backward passes over one tile.
//
// The flat weights hold each layer as a row-major (1 + inputs) x outputs matrix
// whose first row is the bias, then the inputs x linear matrix of linear terms
// that feed the leading outputs, then each lookup's table, then any `extra` weights.
// Every tile of activations starts with a row of ones, so that a bias is one more weight.
#pragma once

#include <algorithm>
#include <vector>

#include "dense.hpp"
#include "lookups.hpp"

namespace quinn {

struct Layout {
  std::vector<int> width;   // inputs, each hidden layer, outputs
  std::vector<int> offset;  // of each layer in the flat weights, then of the linear terms
  std::vector<Lookup> lookups;
  int linear, dense, size;  // `dense` counts the weights before the tables

  Layout(std::vector<int> widths, int n_linear, std::vector<Lookup> tables = {}, int extra = 0)
      : width(std::move(widths)), offset{0}, lookups(std::move(tables)), linear(n_linear) {
    for (int l = 0; l < layers(); ++l) offset.push_back(offset[l] + (1 + width[l]) * width[l + 1]);
    size = dense = offset.back() + inputs() * linear;
    int column = 1 + inputs();
    for (Lookup& each : lookups) {
      each.offset = size;
      each.column = column++;
      size += each.height() * each.levels;
    }
    size += extra;
  }
  int layers() const { return static_cast<int>(width.size()) - 1; }
  int inputs() const { return width.front(); }
  int outputs() const { return width.back(); }
  int columns() const { return inputs() + static_cast<int>(lookups.size()); }
};

class Network {
 public:
  explicit Network(const Layout& layout) : layout_(layout) {
    for (int l = 1; l <= layout.layers(); ++l) {
      units_.emplace_back((1 + layout.width[l]) * kTile, splat(1));
    }
  }

  // The outputs after forward(). Overwrite them with their partials for backward().
  Vec* outputs() { return units_.back().data() + kTile; }

  // The partials in the first layer's sums, after backward().
  const Vec* first_sums() const { return units_.front().data() + kTile; }

  void forward(const Real* weights, const Vec* x, int vectors) {
    for (int l = 0; l < layout_.layers(); ++l) {
      const int width = layout_.width[l + 1];
      Vec* out = units_[l].data() + kTile;
      product<Store::kAssign>(
          Matrix::row_major(weights + layout_.offset[l], 1 + layout_.width[l], width),
          l ? units_[l - 1].data() : x, out, vectors);
      if (l + 1 == layout_.layers()) break;
      for (const Lookup& each : layout_.lookups) {
        if (l == 0 && each.units) each.add_to_sums(weights, x, vectors, out);
      }
      for (int o = 0; o < width; ++o, out += kTile) {
        for (int v = 0; v < vectors; ++v) out[v] = tanh(out[v]);
      }
    }
    product<Store::kAdd>(
        Matrix::row_major(weights + layout_.offset.back(), layout_.inputs(), layout_.linear),
        x + kTile, outputs(), vectors);
    for (const Lookup& each : layout_.lookups) each.add_to_outputs(weights, x, vectors, outputs());
  }

  // Adds each dense weight's partial to its place in `sums`, lane by lane.
  void backward(const Real* weights, const Vec* x, int vectors, Vec* sums) {
    add_outer(x + kTile, layout_.inputs(), outputs(), layout_.linear,
              sums + layout_.offset.back(), vectors);
    for (int l = layout_.layers() - 1; l >= 0; --l) {
      const int inputs = layout_.width[l], width = layout_.width[l + 1];
      const Vec* delta = units_[l].data() + kTile;
      add_outer(l ? units_[l - 1].data() : x, 1 + inputs, delta, width,
                sums + layout_.offset[l], vectors);
      if (l == 0) break;
      product<Store::kThroughTanh>(
          Matrix::row_major(weights + layout_.offset[l] + width, inputs, width).transposed(),
          delta, units_[l - 1].data() + kTile, vectors);
    }
  }

 private:
  const Layout& layout_;
  std::vector<std::vector<Vec>> units_;
};

}  // namespace quinn
