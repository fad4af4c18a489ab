// Predicts each z-score of a series from the earlier ones, by a Kalman filter. The twin is
// include/series.stan, which describes the model.
#pragma once

#include <array>
#include <map>
#include <memory>

#include "predictions.hpp"

namespace quinn {

class Filter {
 public:
  // The file holds the number of states, each component's three limits and each state's component.
  // Then, in order of series and time: each row, its distance from the one before, its occasion,
  // and its loading on each state.
  template <class Slot>
  Filter(Reader& file, int weights, int rows, int vectors, int first_interval, Slot slot)
      : parts_(weights / 2), states_(file.whole()), width_((states_ + 3) / 4 * 4),
        first_interval_(first_interval), limits_(file.take(3 * parts_)), steps_(rows),
        within_(vectors * kLanes - first_interval), mean_(vectors), left_(vectors, splat(1)),
        loadings_(size_t(rows) * width_), kept_(size_t(rows) * width_ * (width_ + 2)) {
    if (width_ > kMostStates) throw std::system_error(EINVAL, std::generic_category());
    for (double each : file.take(states_)) part_.push_back(each);
    std::map<double, int> distinct;
    std::vector<double> own(3 + states_);
    for (int i = 0; i < rows; ++i) {
      file.fill(own);
      const auto [place, fresh] = distinct.emplace(own[1], gaps_.size());
      if (fresh) gaps_.push_back(own[1]);
      steps_[i] = {slot(own[0]), place->second, static_cast<int>(own[2])};
      std::copy(own.begin() + 3, own.end(), &loadings_[size_t(i) * width_]);
      occasions_.resize(std::max<size_t>(occasions_.size(), own[2] + 1));
    }
    decays_.resize(gaps_.size() * width_);
  }

  // Calls `term` as predictions.hpp describes, and fills the partials in the weights. Returns what
  // the shocks that the series share add to the log-likelihood.
  template <class Term>
  double run(const double* weights, double* gradient, Known& known, Term term) {
    set(weights);
    by_width([&](auto width) { forward<width()>(known); });
    for (size_t v = 0; v < mean_.size(); ++v) term(v, mean_[v], left_[v]);
    const double shared = share_shocks(weights[2 * parts_], gradient[2 * parts_]);
    by_width([&](auto width) { backward<width()>(known); });
    to_weights(gradient);
    left_.assign(left_.size(), splat(1));  // no step sets the padding
    mean_.assign(mean_.size(), Vec{});
    return shared;
  }

 private:
  static constexpr int kMostStates = 28, kLevel = 1, kSlope = 2;
  static constexpr double kLargestShare = 0.999999, kMostShared = 0.999;
  using States = std::array<double, kMostStates>;

  struct Step {
    int slot, gap, occasion;
    // The innovation's mean and 1 less its variance, given the row, and their partials.
    double to_unit = 0, surprise = 0, known = 0, by_surprise = 0, by_known = 0;
  };
  struct Occasion {
    double pull, precision;
  };

  // Loops of a known length are several times faster.
  template <int W = 4, class Work>
  void by_width(Work work) {
    if (width_ == W) return work(std::integral_constant<int, W>());
    if constexpr (W < kMostStates) by_width<W + 4>(work);
  }

  void set(const double* weights) {
    double total = 1;
    for (int k = 0; k < parts_; ++k) {
      const double *limit = &limits_[3 * k], along = 1 / (1 + std::exp(-weights[k]));
      rate_[k] = std::exp(-limit[0] - (limit[1] - limit[0]) * along);
      steepness_[k] = (limit[1] - limit[0]) * along * (1 - along);
      total += share_[k] = std::exp(std::min(limit[2] + weights[parts_ + k], 600.0));
    }
    for (int k = 0; k < parts_; ++k) share_[k] /= total;
    for (int j = 0; j < states_; ++j) size_[j] = kLargestShare * share_[part_[j]];
    excess_ = rate_[kLevel] / (rate_[kSlope] - rate_[kLevel]);
    size_[kLevel] += size_[kSlope] * (1 + excess_), size_[kSlope] *= -excess_;
    for (size_t g = 0; g < gaps_.size(); ++g) {
      States decay;
      for (int k = 0; k < parts_; ++k) decay[k] = std::exp(-gaps_[g] * rate_[k]);
      for (int j = 0; j < states_; ++j) decays_[g * width_ + j] = decay[part_[j]];
    }
  }

  void to_weights(double* gradient) {
    States by_share = {}, by_log_rate = {};
    const double by_excess = (by_size_[kLevel] - by_size_[kSlope]) * kLargestShare * share_[kSlope];
    by_log_rate[kLevel] = by_excess * excess_ * (1 + excess_);
    by_log_rate[kSlope] = -by_log_rate[kLevel];
    by_size_[kSlope] = by_size_[kLevel] * (1 + excess_) - by_size_[kSlope] * excess_;
    double mean = 0;
    for (int j = 0; j < states_; ++j) {
      by_share[part_[j]] += kLargestShare * by_size_[j];
      by_log_rate[part_[j]] += by_rate_[j] * rate_[part_[j]];
    }
    for (int k = 0; k < parts_; ++k) mean += by_share[k] * share_[k];
    for (int k = 0; k < parts_; ++k) {
      gradient[k] = -by_log_rate[k] * steepness_[k];
      gradient[parts_ + k] = share_[k] * (by_share[k] - mean);
    }
  }

  // Keeps each step's mean of the states, its gain, and the covariance that was explained.
  template <int W>
  void forward(Known& known) {
    double mean[W] = {}, explained[W][W] = {};
    for (size_t t = 0; t < steps_.size(); ++t) {
      Step& step = steps_[t];
      const double* __restrict u = &loadings_[t * W];
      const double* __restrict decay = &decays_[step.gap * W];
      double* __restrict kept = &kept_[t * W * (W + 2)];
      double gain[W] = {}, level = 0, left = 1;
      for (int i = 0; i < W; ++i) kept[i] = mean[i] *= decay[i];
      for (int i = 0; i < W; ++i) {
#pragma GCC unroll 1
        for (int j = 0; j < W; ++j) {
          kept[(2 + i) * W + j] = explained[i][j] *= decay[i] * decay[j];
          gain[j] += explained[i][j] * u[i];
        }
      }
      for (int i = 0; i < W; ++i) level += u[i] * mean[i], left -= u[i] * gain[i];
      mean_.at(step.slot) = level, left_.at(step.slot) = left;
      step.to_unit = 1 / std::sqrt(left);
      step.surprise = (known.value.at(step.slot) - level) * step.to_unit, step.known = 1;
      if (step.slot >= first_interval_) {
        const Truncated& own = within_[step.slot - first_interval_] = {
            step.surprise, (known.variance.at(step.slot) - level) * step.to_unit};
        step.surprise = own.mean, step.known = own.known;
      }
      for (int i = 0; i < W; ++i) {
        kept[W + i] = gain[i] = (size_[i] * u[i] - gain[i]) * step.to_unit;
        mean[i] += gain[i] * step.surprise;
      }
      for (int i = 0; i < W; ++i) {
#pragma GCC unroll 1
        for (int j = 0; j < W; ++j) explained[i][j] += step.known * gain[i] * gain[j];
      }
    }
  }

  double share_shocks(double weight, double& by_weight) {
    by_weight = 0;
    if (occasions_.size() == steps_.size()) return 0;
    const double part = 1 / (1 + std::exp(-weight)), rho = kMostShared * part;
    std::fill(occasions_.begin(), occasions_.end(), Occasion{});
    const double log_exact = std::log1p(-rho);
    double total = 0, by_rho = 0;
    for (const Step& step : steps_) {
      const double more = 1 / (1 - rho * step.known);
      occasions_[step.occasion].pull += step.surprise * more;
      occasions_[step.occasion].precision += step.known * more;
      total -= step.known == 1 ? log_exact : std::log1p(-rho * step.known);
      total -= rho * more * step.surprise * step.surprise;
    }
    for (Occasion& each : occasions_) {
      const double left = 1 / (1 + rho * each.precision), common = each.pull * left;
      total += rho * common * each.pull + std::log(left);
      by_rho += common * common - each.precision * left;
      each = {2 * rho * common, -rho * (rho * common * common + left)};  // now their partials
    }
    for (Step& step : steps_) {
      const Occasion& by = occasions_[step.occasion];
      const double more = 1 / (1 - rho * step.known), square = step.surprise * step.surprise;
      const double by_product =  // rho times `known`
          more + more * more * (by.pull * step.surprise + by.precision * step.known - rho * square);
      step.by_surprise = more * (by.pull - 2 * rho * step.surprise) / 2;
      step.by_known = (by.precision * more + rho * by_product) / 2;
      by_rho += step.known * by_product - more * square;
    }
    by_weight = by_rho * rho * (1 - part) / 2;
    return total / 2;
  }

  template <int W>
  void backward(Known& known) {
    double by_mean[W] = {}, by_explained[W][W] = {}, by_size[W] = {}, by_rate[W] = {};
    for (size_t t = steps_.size(); t-- > 0;) {
      const Step& step = steps_[t];
      const double* __restrict u = &loadings_[t * W];
      const double* __restrict decay = &decays_[step.gap * W];
      const double* __restrict kept = &kept_[t * W * (W + 2)];
      const double* __restrict gain = kept + W;
      double by_gain[W] = {}, by_surprise = step.by_surprise, by_known = step.by_known;
      double by_log_unit = 0;
      for (int i = 0; i < W; ++i) {
#pragma GCC unroll 1
        for (int j = 0; j < W; ++j) by_gain[j] += by_explained[i][j] * gain[i];
      }
      for (int i = 0; i < W; ++i) {
        by_surprise += by_mean[i] * gain[i], by_known += by_gain[i] * gain[i];
        by_gain[i] = step.surprise * by_mean[i] + 2 * step.known * by_gain[i];
        by_log_unit += by_gain[i] * gain[i];
      }
      std::pair ends(by_surprise, 0.0);
      if (step.slot >= first_interval_) {
        const Truncated& own = within_[step.slot - first_interval_];
        ends = by_ends(own, by_surprise, by_known);
        by_log_unit += ends.first * own.lower + ends.second * own.upper;
      } else {
        by_log_unit += by_surprise * step.surprise;
      }
      known.by_value.at(step.slot) = ends.first * step.to_unit;
      known.by_variance.at(step.slot) = ends.second * step.to_unit;
      const double by_level = mean_.at(step.slot) - (ends.first + ends.second) * step.to_unit;
      const double by_left = left_.at(step.slot) - by_log_unit * step.to_unit * step.to_unit / 2;
      double half[W], products[W] = {};
      for (int i = 0; i < W; ++i) {
        by_size[i] += by_gain[i] * step.to_unit * u[i];
        half[i] = -(by_gain[i] * step.to_unit + by_left * u[i]) / 2;
        by_mean[i] += by_level * u[i];
      }
      for (int i = 0; i < W; ++i) {
#pragma GCC unroll 1
        for (int j = 0; j < W; ++j) {
          const double whole = by_explained[i][j] + half[i] * u[j] + half[j] * u[i];
          products[j] += whole * kept[(2 + i) * W + j];
          by_explained[i][j] = whole * (decay[i] * decay[j]);
        }
      }
      for (int i = 0; i < W; ++i) {
        by_rate[i] -= gaps_[step.gap] * (by_mean[i] * kept[i] + 2 * products[i]);
        by_mean[i] *= decay[i];
      }
    }
    std::copy_n(by_size, W, by_size_.begin());
    std::copy_n(by_rate, W, by_rate_.begin());
  }

  const int parts_, states_, width_, first_interval_;  // the last is among the slots
  const std::vector<double> limits_;
  std::vector<int> part_;
  std::vector<Step> steps_;
  std::vector<Truncated> within_;
  BySlot mean_, left_;
  std::vector<double> loadings_, kept_, gaps_, decays_;
  std::vector<Occasion> occasions_;
  // By component, and then by state. `excess_` is the slope's range over the level's less it.
  States rate_, steepness_, share_, size_ = {}, by_size_, by_rate_;
  double excess_;
};

}  // namespace quinn
