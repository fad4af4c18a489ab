// The map of include/logit_prior.stan, which conditions the last layer's weights.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "network.hpp"
#include "rows.hpp"

namespace quinn {

class LogitPrior {
 public:
  // The file holds doubles: the number of outputs that set the shape, which follow those with
  // linear terms, or 0 for no map; then the probe's two columns; the removal's two rows for the
  // bias, and for the units; the bias's mean; and the cap on log delta, with its sharpness.
  LogitPrior(Reader& file, const Layout& layout)
      : outputs_(file.whole()), stride_(layout.outputs()),
        rows_(outputs_ ? 1 + layout.width[layout.layers() - 1] : 0),
        start_(layout.offset[layout.layers() - 1] + layout.linear),
        probe_(file.take(2 * outputs_)), removal_(file.take(4 * outputs_)),
        mean_(file.take(outputs_)), cap_(file.take(2)), slopes_(2 * rows_) {}

  void forward(double* weights) {
    for (int j = 0; j < rows_; ++j) subtract(row(weights, j), probe_.data(), removal(j));
    for (int k = 0; k < outputs_; ++k) weights[start_ + k] += mean_[k];
    for (int side = 0; side < 2 && rows_; ++side) cap(weights, side);
  }

  void backward(double* partials) const {
    for (int side = 0; side < 2 && rows_; ++side) {
      const double by_bias = std::exchange(tail(partials, 0, side), 0.0);
      for (int j = 0; j < rows_; ++j) tail(partials, j, side) += by_bias * slopes_[2 * j + side];
    }
    for (int j = 0; j < rows_; ++j) subtract(row(partials, j), removal(j), probe_.data());
  }

 private:
  double* row(double* all, int j) const { return all + start_ + j * stride_; }
  double& tail(double* all, int j, int side) const { return row(all, j)[outputs_ - 2 + side]; }
  const double* removal(int j) const { return &removal_[j ? 2 * outputs_ : 0]; }

  // w -= (w . read[i]) write[i], summed over i = 0, 1.
  void subtract(double* w, const double* read, const double* write) const {
    const int n = outputs_;
    double first = 0, second = 0;
    for (int k = 0; k < n; ++k) first += w[k] * read[k], second += w[k] * read[n + k];
    for (int k = 0; k < n; ++k) w[k] -= first * write[k] + second * write[n + k];
  }

  // The bias becomes a smooth minimum of itself and cap - reach, where reach = sqrt(V sum w^2)
  // is the most that V units can add. Its partials in the bias and in each w go to slopes_.
  void cap(double* weights, int side) {
    const int units = rows_ - 1;
    double squares = 0;
    for (int j = 1; j < rows_; ++j) squares += tail(weights, j, side) * tail(weights, j, side);
    const double reach = std::sqrt(units * squares + 1e-12), room = cap_[0] - reach;
    double& bias = tail(weights, 0, side);
    const double odds = std::exp(-cap_[1] * std::fabs(bias - room));
    slopes_[side] = (bias < room ? 1 : odds) / (1 + odds);
    for (int j = 1; j < rows_; ++j) {
      slopes_[2 * j + side] = (slopes_[side] - 1) * units * tail(weights, j, side) / reach;
    }
    bias = std::min(bias, room) - std::log1p(odds) / cap_[1];
  }

  const int outputs_, stride_, rows_, start_;
  const std::vector<double> probe_, removal_, mean_, cap_;
  std::vector<double> slopes_;
};

}  // namespace quinn
