// The map of include/logit_prior.stan, which conditions the last layer's weights.
#pragma once

#include <vector>

#include "network.hpp"
#include "rows.hpp"

namespace quinn {

class LogitPrior {
 public:
  // The file holds doubles: the number of outputs that set the shape, which come last, or 0
  // for no map; then the probe's two columns; the removal's two rows for the bias, and for the
  // units; and the bias's mean.
  LogitPrior(Reader& file, const Layout& layout)
      : outputs_(file.whole()), stride_(layout.outputs()),
        rows_(outputs_ ? 1 + layout.width[layout.layers() - 1] : 0),
        start_(layout.offset[layout.layers() - 1] + stride_ - outputs_),
        probe_(file.take(2 * outputs_)), removal_(file.take(4 * outputs_)),
        mean_(file.take(outputs_)) {}

  void forward(double* weights) const {
    for (int j = 0; j < rows_; ++j) subtract(row(weights, j), probe_.data(), removal(j));
    for (int k = 0; k < outputs_; ++k) weights[start_ + k] += mean_[k];
  }

  void backward(double* partials) const {
    for (int j = 0; j < rows_; ++j) subtract(row(partials, j), removal(j), probe_.data());
  }

 private:
  double* row(double* all, int j) const { return all + start_ + j * stride_; }
  const double* removal(int j) const { return &removal_[j ? 2 * outputs_ : 0]; }

  // w -= (w . read[i]) write[i], summed over i = 0, 1.
  void subtract(double* w, const double* read, const double* write) const {
    const int n = outputs_;
    double first = 0, second = 0;
    for (int k = 0; k < n; ++k) first += w[k] * read[k], second += w[k] * read[n + k];
    for (int k = 0; k < n; ++k) w[k] -= first * write[k] + second * write[n + k];
  }

  const int outputs_, stride_, rows_, start_;
  const std::vector<double> probe_, removal_, mean_;
};

}  // namespace quinn
