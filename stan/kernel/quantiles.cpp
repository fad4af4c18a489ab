// Quantiles of the adaptive model's posterior-mean distribution, in double precision.
//
// The plain twin is Components.ppf in Python, which also takes over any quantile
// that this file leaves as NaN. Here each lane holds one posterior draw.
#define QUINN_DOUBLE
#include <algorithm>
#include <cstring>
#include <limits>
#include <vector>

#include "dense.hpp"
#include "draws.hpp"

namespace quinn {
namespace {

constexpr int kRows = 4;  // share each pass over the weights
constexpr int kMostSteps = 40;
constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// out[o] <- sum_i w[i][o] in[i] + (out[o] if `add`), for kRows rows.
template <int Outputs>
QUINN_INLINE void product_columns(const double* w, int stride, const Vec* in, int inputs, Vec* out,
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
const double* apply(const double* w, const Vec* in, int inputs, Vec* out, int outputs, bool add) {
  in_blocks<3>(outputs, [&](int o, auto size) {
    product_columns<decltype(size)::value>(w + o * kLanes, outputs, in, inputs, out + o * kRows, add);
  });
  return w + inputs * outputs * kLanes;
}

// Inverts the mean CDF of one row's draws.
class Mixture {
 public:
  Mixture(int draws, int atoms, int cells, double floor)
      : groups_((draws + kLanes - 1) / kLanes), atoms_(atoms), cells_(cells), floor_(floor),
        exact_(draws, cells), rough_(draws, cells), live_(groups_),
        terms_(groups_ * (atoms + cells + 2)), height_(cells + 2), below_(cells) {
    for (int d = 0; d < draws; ++d) live_[d / kLanes][d % kLanes] = 1.0 / draws;
  }

  // Takes each group's outputs, which are kRows apart, and `stride` apart between groups.
  void set(const Vec* outputs, int stride) {
    const int count = atoms_ + cells_ + 2;
    for (int g = 0; g < groups_; ++g) {
      const Vec* u = outputs + g * stride + 2 * kRows;
      Vec top = u[0];
      for (int k = 1; k < count; ++k) top = max(top, u[k * kRows]);
      for (int k = 0; k < count; ++k) terms_[g * count + k] = u[k * kRows] - top;
    }
    for (Vec& term : terms_) term = exp_negative(term);
    Vec centre = {}, spread = {}, narrowest = splat(kInfinity);
    for (int g = 0; g < groups_; ++g) {
      const Vec loc = outputs[g * stride];
      const Vec scale = floor_ + exp(clamp(outputs[g * stride + kRows], -80, 80));
      put(exact_.kLocation, g, loc);
      put(exact_.kHalfUnit, g, 0.5 / scale);
      centre += live_[g] * loc;
      spread += live_[g] * scale;
      narrowest = min(narrowest, scale);
    }
    for (int g = 0; g < groups_; ++g) set_shape(g, &terms_[g * count]);
    centre_ = sum(centre), spread_ = sum(spread), narrowest_ = narrowest[0];
    for (int i = 1; i < kLanes; ++i) narrowest_ = std::min(narrowest_, narrowest[i]);
    for (int k = 0; k < cells_ + 2; ++k) height_[k] = rough_.total(rough_.heights() + k);
    for (int c = 0; c < cells_; ++c) below_[c] = rough_.total(rough_.kBelow + c);
  }

  double quantile(double mass) {
    // Most often one step in float comes so close that one exact CDF finishes the job.
    const float start = centre_ + spread_ * base_quantile(typical_position(mass) / cells_);
    const Local at = rough_.at<true>(start);
    const double step = halley(at, mass), v = start - step, slope = at.pdf - step * at.bend;
    if (!(std::fabs(step) < narrowest_)) return search(start, mass);
    if (!(std::fabs(step) < 0.03 * narrowest_ && slope * narrowest_ > 1e-2)) return search(v, mass);
    const double last = (exact_.at<false>(v).cdf - mass) / slope;
    // The slope's relative error: what its second derivative adds, and float's rounding.
    const double doubt = std::pow(3 * step / narrowest_, 2) + 1e-5 + 1e-6 * std::fabs(v) / narrowest_;
    const double size = std::fabs(last) / narrowest_;
    return size * (doubt + size) < 1e-9 ? v - last : search(v - last, mass);
  }

 private:
  // The error after this step is about its cube.
  static double halley(const Local& at, double mass) {
    const double newton = (at.cdf - mass) / at.pdf;
    return newton / std::clamp(1 - 0.5 * newton * at.bend / at.pdf, 0.5, 2.0);
  }

  double search(double v, double mass) {
    double low = -kInfinity, high = kInfinity, reach = spread_;
    for (int steps = 0; steps < kMostSteps && std::isfinite(v); ++steps) {
      const Local at = exact_.at<true>(v);
      const double step = halley(at, mass);
      if (std::fabs(step) < 1e-4 * narrowest_) return at.pdf * narrowest_ > 1e-7 ? v - step : kNone;
      (at.cdf < mass ? low : high) = v;
      v -= std::clamp(step, -reach, reach);
      reach *= 2;
      if (!(v > low && v < high)) v = 0.5 * (low + high);
    }
    return kNone;
  }

  QUINN_INLINE void put(int which, int group, Vec values) {
    exact_.put(which, group, values);
    rough_.put(which, group, values);
  }

  // Takes the softmax's terms.
  QUINN_INLINE void set_shape(int group, const Vec* e) {
    Vec mass = {}, below = {};
    for (int k = 0; k < atoms_; ++k) mass += *e++ * double(cells_);
    for (int k = 2; k < cells_; ++k) mass += e[k];
    mass += cells_ > 1 ? (e[0] + e[cells_ + 1] + 5 * (e[1] + e[cells_])) * (1.0 / 6)
                       : (e[0] + 4 * e[1] + e[2]) * (1.0 / 6);
    const Vec share = live_[group] / mass, sixth = share * (1.0 / 6);
    for (int c = 0; c < cells_; ++c) {
      put(exact_.kBelow + c, group, below);
      below += (e[c] + 4 * e[c + 1] + e[c + 2]) * sixth;
    }
    for (int k = 0; k < cells_ + 2; ++k) put(exact_.heights() + k, group, e[k] * share);
  }

  // Float is enough for a first guess.
  static float base_quantile(float level) {
    const float sine = 2 * std::sin(std::asin(2 * level - 1) / 3);
    return 2 * sine / std::sqrt(1 - sine * sine);
  }

  // Where the draws' mean shape reaches this mass.
  double typical_position(double mass) const {
    int c = 0;
    while (c + 1 < cells_ && below_[c + 1] < mass) ++c;
    const double* e = &height_[c];
    const double rest = mass - below_[c], a1 = (e[0] + e[1]) / 2, a2 = (e[1] - e[0]) / 2;
    const double a3 = (e[0] - 2 * e[1] + e[2]) / 6;
    double t = rest / (a1 + a2 + a3);
    for (int steps = 0; steps < 2; ++steps) {
      const double miss = t * (a1 + t * (a2 + t * a3)) - rest;
      t = std::clamp(t - miss / (a1 + t * (2 * a2 + 3 * t * a3)), 0.0, 1.0);
    }
    return c + t;
  }

  const int groups_, atoms_, cells_;
  const double floor_;
  Draws<double> exact_;
  Draws<float> rough_;
  std::vector<Vec> live_, terms_;
  std::vector<double> height_, below_;  // the means over the draws
  double centre_ = 0, spread_ = 0, narrowest_ = 0;
};

}  // namespace
}  // namespace quinn

extern "C" {

int quinn_lanes() { return quinn::kLanes; }

// shape: rows, levels, draws, atoms, then the layers' widths from the inputs to the outputs.
// weights: (groups, size, lanes), the last group padded with copies of a draw.
// x: (rows, inputs). values: (levels, rows), masses on entry and their quantiles on return.
void quinn_quantiles(const int* shape, int size, double floor, const double* weights,
                     const double* x, double* values) {
  using namespace quinn;
  [[maybe_unused]] const FlushSubnormals flush;
  const int rows = shape[0], levels = shape[1], draws = shape[2], atoms = shape[3];
  const std::vector<int> width(shape + 4, shape + size);
  const int inputs = width.front(), last = width.size() - 1;
  const int groups = (draws + kLanes - 1) / kLanes, stride = width.back() * kRows;
  Mixture mixture(draws, atoms, width.back() - atoms - 4, floor);
  std::vector<std::vector<Vec>> units;  // each starts with a row of ones, for the bias
  for (int l = 0; l < last; ++l) units.emplace_back((1 + width[l]) * kRows, splat(1));
  std::vector<Vec> outputs(groups * stride);
  for (int first = 0; first < rows; first += kRows) {
    for (int j = 0; j < inputs * kRows; ++j) {
      units[0][kRows + j] = splat(x[std::min(first + j % kRows, rows - 1) * inputs + j / kRows]);
    }
    const double* w = weights;
    for (int group = 0; group < groups; ++group) {
      for (int l = 1; l <= last; ++l) {
        Vec* out = l < last ? &units[l][kRows] : &outputs[group * stride];
        w = apply(w, units[l - 1].data(), 1 + width[l - 1], out, width[l], false);
        for (int j = 0; l < last && j < width[l] * kRows; ++j) out[j] = tanh(out[j]);
      }
      w = apply(w, &units[0][kRows], inputs, &outputs[group * stride], 2 + atoms, true);
    }
    for (int r = 0; r < kRows && first + r < rows; ++r) {
      mixture.set(&outputs[r], stride);
      for (int level = 0; level < levels; ++level) {
        double& value = values[level * rows + first + r];
        value = mixture.quantile(value);
      }
    }
  }
}
}
