// The map of include/constraints.stan, which gives some weights a sign or a fixed value.
#pragma once

#include <cmath>
#include <vector>

#include "rows.hpp"

namespace quinn {

class Constraints {
 public:
  // The file holds doubles: the number of such weights, the fold's softness, and then their
  // places, their signs and their constants.
  Constraints(Reader& file, int size)
      : count_(file.whole()), softness_(file.take(1)[0]), places_(file.take(count_)),
        signs_(file.take(count_)), constants_(file.take(count_)), slopes_(count_),
        mapped_(count_ ? size : 0) {}

  // Returns the position with those entries mapped. The prior of z is on the values that were
  // sampled, so `prior` gains what turns the one into the other.
  const double* forward(const double* position, double& prior) {
    if (!count_) return position;
    mapped_.assign(position, position + mapped_.size());
    for (int j = 0; j < count_; ++j) {
      double& z = mapped_[place(j)];
      const double sampled = z, root = std::sqrt(z * z + softness_ * softness_);
      slopes_[j] = signs_[j] * z / root;
      z = constants_[j] + signs_[j] * (root - softness_);
      prior += 0.5 * (z * z - sampled * sampled);
    }
    return mapped_.data();
  }

  void backward(const double* position, double* by_position) const {
    for (int j = 0; j < count_; ++j) {
      const int i = place(j);
      by_position[i] = (by_position[i] + mapped_[i]) * slopes_[j] - position[i];
    }
  }

 private:
  int place(int j) const { return static_cast<int>(places_[j]); }

  const int count_;
  const double softness_;
  const std::vector<double> places_, signs_, constants_;
  std::vector<double> slopes_, mapped_;
};

}  // namespace quinn
