// The prior of z, its map to the weights and the change of variables in include/balance.stan, with
// their gradient. With v = z times its multiplier, a weight is v + cubic v^3.
//
// For one output, with tau the multipliers of its bias and linear terms, f the hidden units'
// share of that output at the anchor rows, and C lower triangular with diagonal c:
//   (I + tau C tau) z = tau (centre - response f) + sqrt(1 + c tau^2) e
// Stan samples e in z's place. The map's log Jacobian is -sum log(1 + c tau^2) / 2.
#pragma once

#include <cmath>
#include <vector>

#include "network.hpp"
#include "rows.hpp"

namespace quinn {

class Balance {
 public:
  // The file holds doubles: each weight's `cubic`, which is 0 for the terms; the numbers of outputs
  // and of anchors; each output's places, centre and C; then for each anchor its inputs and its
  // column of each response.
  Balance(Reader& file, const Layout& full)
      : full_(full), cubic_(file.take(full.size)), outputs_(file.whole()), anchors_(file.whole()),
        terms_(1 + full.inputs()), layout_(narrowed(full, outputs_), 0), weights_(layout_.size),
        sums_(layout_.size), dots_(terms_), pull_(terms_) {
    for (int o = 0; o < outputs_; ++o) parts_.emplace_back(file, terms_);
    read_tiles(file, anchors_, full.inputs(), outputs_ * terms_, outputs_ * terms_, tiles_);
    for (size_t t = 0; t < tiles_.size(); ++t) networks_.emplace_back(layout_);
  }

  // Fills the weights. Returns the log prior of z plus the log Jacobian.
  double forward(const double* position, const double* multiplier, double* weights) {
    double squares = dot(position, position, full_.size), log_pivots = 0;
    for (int i = 0; i < full_.size; ++i) {
      const double v = position[i] * multiplier[i];
      weights[i] = v * (1 + cubic_[i] * v * v);
    }
    if (outputs_ == 0) return -0.5 * squares;
    each_shared([&](int own, int place) { weights_[own] = weights[place]; });
    for (size_t t = 0; t < tiles_.size(); ++t) {
      networks_[t].forward(weights_.data(), tiles_[t].data.data(), tiles_[t].vectors);
    }
    for (int o = 0; o < outputs_; ++o) {
      std::fill(dots_.begin(), dots_.end(), Vec{});
      for (size_t t = 0; t < tiles_.size(); ++t) {
        add_outer(response(t, o), terms_, networks_[t].outputs() + o * kTile, 1, dots_.data(),
                  tiles_[t].vectors);
      }
      Part& p = parts_[o];
      // Only the loop after this one has to wait for each term in turn.
      for (int j = 0; j < terms_; ++j) {
        const double tau = multiplier[p.place[j]];
        const double pivot = 1 + p.coupling[j * terms_ + j] * tau * tau;
        p.pull[j] = p.centre[j] - sum(dots_[j]);
        p.spread[j] = 1 / std::sqrt(pivot);
        log_pivots += std::log(pivot);
      }
      for (int j = 0; j < terms_; ++j) {
        const double tau = multiplier[p.place[j]], e = position[p.place[j]];
        p.pull[j] -= dot(&p.coupling[j * terms_], p.weight.data(), j);
        p.z[j] = p.spread[j] * (p.spread[j] * tau * p.pull[j] + e);
        weights[p.place[j]] = p.weight[j] = tau * p.z[j];
        squares += p.z[j] * p.z[j] - e * e;
      }
    }
    return -0.5 * (squares + log_pivots);
  }

  // Takes the likelihood's partials in the weights, in `by_position`, and replaces them with the
  // whole density's in the position. `by_log` gets those in the multipliers' logarithms.
  void backward(const double* position, const double* multiplier, double* by_position,
                double* by_log) {
    for (int o = 0; o < outputs_; ++o) {
      Part& p = parts_[o];
      for (int j = 0; j < terms_; ++j) p.by_e[j] = by_position[p.place[j]];
      for (int j = terms_ - 1; j >= 0; --j) {
        const double* row = &p.coupling[j * terms_];
        const double tau = multiplier[p.place[j]], e = position[p.place[j]], s = p.spread[j];
        const double by_weight = p.by_e[j], by_z = tau * by_weight - p.z[j];
        const double by_pull = by_z * s * s * tau, informed = 1 - s * s;
        for (int k = 0; k < j; ++k) p.by_e[k] -= by_pull * row[k];
        p.by_log[j] = by_weight * p.weight[j] + by_pull * p.pull[j] * (1 - 2 * informed) -
                      informed * (by_z * s * e + 1);
        p.by_e[j] = by_z * s;
        pull_[j] = -by_pull;
      }
      for (size_t t = 0; t < tiles_.size(); ++t) {
        product<Store::kAssign>(Matrix::row_major(pull_.data(), terms_, 1), response(t, o),
                                networks_[t].outputs() + o * kTile, tiles_[t].vectors);
      }
    }
    if (outputs_ > 0) {
      std::fill(sums_.begin(), sums_.end(), Vec{});
      for (size_t t = 0; t < tiles_.size(); ++t) {
        networks_[t].backward(weights_.data(), tiles_[t].data.data(), tiles_[t].vectors,
                              sums_.data());
      }
      each_shared([&](int own, int place) { by_position[place] += sum(sums_[own]); });
    }
    for (int i = 0; i < full_.size; ++i) {
      const double v = position[i] * multiplier[i];
      const double by_z = by_position[i] * (1 + 3 * cubic_[i] * v * v) * multiplier[i];
      by_log[i] = by_z * position[i];
      by_position[i] = by_z - position[i];
    }
    for (const Part& p : parts_) {
      for (int j = 0; j < terms_; ++j) {
        by_position[p.place[j]] = p.by_e[j];
        by_log[p.place[j]] = p.by_log[j];
      }
    }
  }

 private:
  // One output's constants, and what its forward pass leaves for the backward one.
  struct Part {
    std::vector<int> place;
    std::vector<double> centre, coupling, pull, spread, z, weight, by_e, by_log;

    Part(Reader& file, int n) : pull(n), spread(n), z(n), weight(n), by_e(n), by_log(n) {
      for (int j = 0; j < n; ++j) place.push_back(file.whole());
      centre = file.take(n);
      coupling = file.take(n * n);
    }
  };

  static std::vector<int> narrowed(const Layout& full, int outputs) {
    std::vector<int> width = full.width;
    width.back() = outputs;
    return width;
  }

  // Visits the weights that f depends on: the hidden layers', then those from the last of them.
  template <class Visit>
  void each_shared(Visit visit) const {
    const int last = full_.layers() - 1, start = full_.offset[last];
    for (int i = 0; i < start; ++i) visit(i, i);
    for (int unit = 1; unit <= full_.width[last]; ++unit) {
      for (int o = 0; o < outputs_; ++o) {
        visit(start + unit * outputs_ + o, start + unit * full_.outputs() + o);
      }
    }
  }

  const Vec* response(size_t tile, int output) const {
    return &tiles_[tile].data[(1 + output) * terms_ * kTile];
  }

  const Layout& full_;
  const std::vector<double> cubic_;
  const int outputs_, anchors_, terms_;
  const Layout layout_;
  std::vector<Real> weights_;
  std::vector<Vec> sums_, dots_;
  std::vector<Real> pull_;
  std::vector<Part> parts_;
  std::vector<Tile> tiles_;
  std::vector<Network> networks_;  // one a tile, to keep its activations for the backward pass
};

}  // namespace quinn
