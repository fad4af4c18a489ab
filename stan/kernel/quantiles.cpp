// Quantiles of the adaptive model's posterior-mean distribution, in double precision.
//
// The plain twin is Components.ppf in Python, which also takes over any quantile
// that this file leaves as NaN. Here each lane holds one posterior draw.
#define QUINN_DOUBLE
#include <algorithm>
#include <cstring>
#include <limits>
#include <vector>

#include "likelihood.hpp"

namespace quinn {
namespace {

constexpr int kRows = 4;  // share each pass over the weights
constexpr int kMostSteps = 40;
constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// out[o] += sum_i w[i][o] in[i], for kRows rows. Returns the weights that follow.
const double* add_product(const double* w, const Vec* in, int inputs, Vec* out, int outputs) {
  for (int o = 0; o < outputs; ++o) {
    Vec total[kRows] = {};
    for (int i = 0; i < inputs; ++i) {
      Vec weight;
      std::memcpy(&weight, w + (i * outputs + o) * kLanes, sizeof(Vec));
      QUINN_UNROLL
      for (int r = 0; r < kRows; ++r) total[r] += weight * in[i * kRows + r];
    }
    for (int r = 0; r < kRows; ++r) out[o * kRows + r] += total[r];
  }
  return w + inputs * outputs * kLanes;
}

// One row's draws. In cell c at position t, a draw's CDF is a cubic in t.
class Mixture {
 public:
  Mixture(int draws, int atoms, int cells, double floor)
      : draws_(draws), groups_((draws + kLanes - 1) / kLanes), atoms_(atoms), cells_(cells),
        floor_(floor), loc_(groups_), to_unit_(groups_), e_(atoms + cells + 2),
        cubics_(groups_ * cells * 4), mean_(cells * 4) {}

  void set(int group, const Vec* out) {
    loc_[group] = out[0];
    to_unit_[group] = 1 / (floor_ + exp(clamp(out[kRows], -80, 80)));
    const Vec* u = out + 2 * kRows;
    Vec top = u[0], total = {}, below = {}, live;
    for (size_t k = 1; k < e_.size(); ++k) top = max(top, u[k * kRows]);
    for (size_t k = 0; k < e_.size(); ++k) e_[k] = exp_negative(u[k * kRows] - top);
    for (int k = 0; k < atoms_; ++k) total += e_[k] * double(cells_);
    Vec* cubic = &cubics_[group * cells_ * 4];
    for (int c = 0; c < cells_; ++c) {
      const Vec* e = &e_[atoms_ + c];
      cubic[4 * c] = below;
      cubic[4 * c + 1] = 0.5 * (e[0] + e[1]);
      cubic[4 * c + 2] = 0.5 * (e[1] - e[0]);
      cubic[4 * c + 3] = (e[0] - 2 * e[1] + e[2]) * (1.0 / 6);
      below += (e[0] + 4 * e[1] + e[2]) * (1.0 / 6);
    }
    for (int i = 0; i < kLanes; ++i) live[i] = group * kLanes + i < draws_;
    const Vec share = live / ((total + below) * double(draws_));
    for (int j = 0; j < 4 * cells_; ++j) cubic[j] *= share;
  }

  void average() {
    for (int j = 0; j < 4 * cells_; ++j) {
      Vec total = {};
      for (int g = 0; g < groups_; ++g) total += cubics_[g * cells_ * 4 + j];
      mean_[j] = sum(total);
    }
    centre_ = spread_ = 0;
    narrowest_ = kInfinity;
    for (int d = 0; d < draws_; ++d) {
      const double scale = 1 / to_unit_[d / kLanes][d % kLanes];
      centre_ += loc_[d / kLanes][d % kLanes] / draws_;
      spread_ += scale / draws_;
      narrowest_ = std::min(narrowest_, scale);
    }
  }

  // Halley's method, whose error is about the cube of its last step, inside a bracket.
  double quantile(double mass) const {
    double v = guess(mass), low = -kInfinity, high = kInfinity, reach = spread_;
    for (int steps = 0; steps < kMostSteps && std::isfinite(v); ++steps) {
      double cdf, pdf, bend;
      evaluate(v, cdf, pdf, bend);
      const double miss = cdf - mass, newton = miss / pdf;
      const double step = newton / std::clamp(1 - 0.5 * newton * bend / pdf, 0.5, 2.0);
      if (std::fabs(step) < 1e-4 * narrowest_ && std::fabs(miss) < 1e-3 * pdf * narrowest_) {
        return pdf * narrowest_ > 1e-7 ? v - step : kNone;
      }
      (miss < 0 ? low : high) = v;
      v -= std::clamp(step, -reach, reach);
      reach *= 2;
      if (!(v > low && v < high)) v = 0.5 * (low + high);
    }
    return kNone;
  }

 private:
  // The quantile of the one distribution that has the draws' mean shape, centre and spread.
  double guess(double mass) const {
    int c = 0;
    while (c + 1 < cells_ && mean_[4 * (c + 1)] < mass) ++c;
    const double* a = &mean_[4 * c];
    double t = (mass - a[0]) / (a[1] + a[2] + a[3]);
    for (int steps = 0; steps < 2; ++steps) {
      const double miss = a[0] + t * (a[1] + t * (a[2] + t * a[3])) - mass;
      t = std::clamp(t - miss / (a[1] + t * (2 * a[2] + 3 * t * a[3])), 0.0, 1.0);
    }
    const double sine = 2 * std::sin(std::asin(2 * (c + t) / cells_ - 1) / 3);
    return centre_ + spread_ * 2 * sine / std::sqrt(1 - sine * sine);
  }

  void evaluate(double v, double& cdf, double& pdf, double& bend) const {
    Vec sums[3] = {};
    for (int g = 0; g < groups_; ++g) {
      const Student base((v - loc_[g]) * to_unit_[g]);
      const Vec position = base.cdf() * double(cells_);
      const Vec cell = clamp(round(position - 0.5), 0, cells_ - 1), t = position - cell;
      const Vec* cubic = &cubics_[g * cells_ * 4];
      Vec a0 = {}, a1 = {}, a2 = {}, a3 = {};
      QUINN_UNROLL
      for (int i = 0; i < kLanes; ++i) {
        const Vec* own = cubic + 4 * static_cast<int>(cell[i]);
        a0[i] = own[0][i], a1[i] = own[1][i], a2[i] = own[2][i], a3[i] = own[3][i];
      }
      const Vec cos2 = base.cos * base.cos, slope = a1 + t * (2 * a2 + 3 * t * a3);
      const Vec speed = 0.375 * cells_ * cos2 * cos2 * base.cos * to_unit_[g];
      sums[0] += a0 + t * (a1 + t * (a2 + t * a3));
      sums[1] += slope * speed;
      sums[2] += speed * ((2 * a2 + 6 * t * a3) * speed -
                          2.5 * slope * base.sin * base.cos * to_unit_[g]);
    }
    cdf = sum(sums[0]), pdf = sum(sums[1]), bend = sum(sums[2]);
  }

  const int draws_, groups_, atoms_, cells_;
  const double floor_;
  std::vector<Vec> loc_, to_unit_, e_, cubics_;
  std::vector<double> mean_;
  double centre_ = 0, spread_ = 0, narrowest_ = 0;
};

}  // namespace
}  // namespace quinn

extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// shape: rows, levels, draws, atoms, then the layers' widths from the inputs to the outputs.
// weights: (groups, size, lanes), the last group padded with any finite numbers.
// x: (rows, inputs). values: (levels, rows), masses on entry and their quantiles on return.
void quinn_quantiles(const int* shape, int size, double floor, const double* weights,
                     const double* x, double* values) {
  using namespace quinn;
  const int rows = shape[0], levels = shape[1], draws = shape[2], atoms = shape[3];
  const std::vector<int> width(shape + 4, shape + size);
  const int inputs = width.front(), last = width.size() - 1;
  std::vector<Mixture> mixtures(kRows, Mixture(draws, atoms, width.back() - atoms - 4, floor));
  std::vector<std::vector<Vec>> units;  // each starts with a row of ones, for the bias
  for (int count : width) units.emplace_back((1 + count) * kRows, splat(1));
  for (int first = 0; first < rows; first += kRows) {
    for (int j = 0; j < inputs * kRows; ++j) {
      units[0][kRows + j] = splat(x[std::min(first + j % kRows, rows - 1) * inputs + j / kRows]);
    }
    const double* w = weights;
    for (int group = 0; group * kLanes < draws; ++group) {
      for (int l = 1; l <= last; ++l) {
        Vec* out = &units[l][kRows];
        std::fill(out, out + width[l] * kRows, Vec{});
        w = add_product(w, units[l - 1].data(), 1 + width[l - 1], out, width[l]);
        for (int j = 0; l < last && j < width[l] * kRows; ++j) out[j] = tanh(out[j]);
      }
      w = add_product(w, &units[0][kRows], inputs, &units[last][kRows], 2 + atoms);
      for (int r = 0; r < kRows; ++r) mixtures[r].set(group, &units[last][kRows + r]);
    }
    for (int r = 0; r < kRows && first + r < rows; ++r) {
      mixtures[r].average();
      for (int level = 0; level < levels; ++level) {
        double& value = values[level * rows + first + r];
        value = mixtures[r].quantile(value);
      }
    }
  }
}
}
