// Each draw's mass, mean and sum of squares in the response's units, one draw in each lane. The
// plain twin is moments.py in Python, which also supplies the rule.
//
// No rule is accurate across a knot or a turn of the warp, so the integral goes piece by piece. Its
// variable is the base's h or, given a row's neighbours, the standardised z-score.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "each_draw.hpp"
#include "unwarp.hpp"

namespace quinn {

struct Rule {
  int panels, points, turns;
  const double *edges, *nodes, *weights, *at_turns;
};

class Moments {
 public:
  // Rows that are `given` others have no atoms but the `lowest` few, and any above all else.
  Moments(const EachDraw& draws, const Unwarp& warp, const Rule& rule, int window, bool given,
          int lowest)
      : draws_(draws), warp_(warp), rule_(rule), window_(window), given_(given), lowest_(lowest),
        ends_(kTurns + rule.turns), cell_(rule.panels), whole_(rule.panels * rule.points),
        at_(5 + 2 * (1 + rule.turns) * whole_.size()), mass_(at_.size()) {
    for (int p = 0; p < rule.panels; ++p) {
      const double left = rule.edges[p], length = rule.edges[p + 1] - left;
      const int cells = draws.cells();
      cell_[p] = std::min<int>(cells / (1 + std::exp(-left - length / 2)), cells - 1);
      for (int j = 0; j < rule.points; ++j) {
        whole_[p * rule.points + j] = node(p, j, splat(left), splat(length));
      }
    }
  }

  void condition(Vec shift, Vec width) { shift_ = shift, width_ = width; }

  // Takes in what lies from start to stop. A grid has a window of cells that are summed one by one:
  // edge(k) is the start of each, and value(k) its point.
  template <class Edge, class Value>
  std::array<Vec, 3> run(Vec start, Vec stop, Edge&& edge, Value&& value) {
    const auto within = [&](int k) { return min(max(edge(k), start), stop); };
    atoms_ = draws_.first_atoms(lowest_), count_ = 0;
    ends_[0] = start, ends_[1] = window_ ? within(0) : stop;
    ends_[2] = window_ ? within(window_) : stop, ends_[3] = stop;
    for (int k = 0; k < rule_.turns; ++k) ends_[kTurns + k] = splat(rule_.at_turns[k]);
    if (given_) {
      scores(ends_.data(), ends_.size());
    } else {
      draws_.to_h(ends_.data(), ends_.size());
    }
    // The far tails are left out, unless the values at their ends show that they could matter.
    const double far = given_ ? INFINITY : kFar;
    for (double h : {0.0, rule_.edges[0], -kFarther, kFarther, rule_.edges[rule_.panels]}) {
      if (count_ == 0 || !given_) at_[count_] = splat(h), mass_[count_++] = Vec{};
    }
    add_stretches(-far, far);
    evaluate();
    centre_ = at_[0], sums_ = {};
    add_nodes();
    const Vec all = given_ ? normal_cdf(ends_[2]) : 1 - draws_.first_atoms(draws_.n_atoms());
    int k = 0;
    while (k < window_ && !any(edge(k + 1) > start)) ++k;
    for (; k < window_; k += kCells) {
      const int n = std::min(kCells, window_ - k);
      Vec cdf[kCells + 1];
      for (int i = 0; i <= n; ++i) cdf[i] = within(k + i);
      if (given_) {
        scores(cdf, n + 1);
        for (int i = 0; i <= n; ++i) cdf[i] = normal_cdf(cdf[i]);
      } else {
        draws_.cdf(cdf, n + 1);
      }
      std::array<Vec, 3> sums = sums_;
      for (int i = 0; i < n; ++i) add(value(k + i), cdf[i + 1] - cdf[i], sums);
      sums_ = sums;
      if (!any(all - cdf[n] > kNothing * sums_[0])) break;
    }
    if (!given_) {
      const Vec limit = kNegligible * sums_[2];
      const bool lower = any(most(at_[2], at_[1], 0) > limit);
      const bool upper = any(most(at_[3], at_[4], draws_.cells()) > limit);
      if (lower) add_stretches(-INFINITY, -far);
      if (upper) add_stretches(far, INFINITY);
      evaluate();
      add_nodes();
    }
    const Vec shift = sums_[0] > 0 ? sums_[1] / sums_[0] : Vec{};
    return {sums_[0], centre_ + shift, max(Vec{}, sums_[2] - shift * sums_[1])};
  }

 private:
  static constexpr int kTurns = 4, kCells = kStaged - 1;
  static constexpr double kNothing = 1e-11, kNegligible = 1e-7;  // of the mass, and of the squares
  static constexpr double kFar = 26, kFarther = 44;

  // Its mass is the weight or, for h, that of three splines times their heights.
  struct Node {
    Vec at, weight[3];
  };

  QUINN_INLINE Node node(int panel, int j, Vec low, Vec length) const {
    const Vec at = low + length * rule_.nodes[j], weight = length * rule_.weights[j];
    if (given_) return {at, {weight * normal_density(at)}};
    const Vec odds = exp_negative(-abs(at)), larger = 1 / (1 + odds), cells = splat(draws_.cells());
    const Vec t = cells * (at < 0 ? odds * larger : larger) - double(cell_[panel]), s = 1 - t;
    const Vec half = 0.5 * weight * cells * odds * larger * larger;
    return {at, {half * s * s, half * (1 + 2 * s * t), half * t * t}};
  }

  // Replaces each value by its standardised z-score.
  void scores(Vec* v, int count) const {
    draws_.cdf(v, count);
    for (int i = 0; i < count; ++i) {
      Vec density;
      v[i] = (normal_score(v[i] + atoms_, 1e-30, density) - shift_) / width_;
    }
  }

  // A bound on the squares of a far tail, from the values at kFarther and at the rule's end.
  QUINN_INLINE Vec most(Vec farther, Vec end, int spline) const {
    const Vec *e = draws_.heights() + spline, first = farther - centre_, second = end - centre_;
    const Vec squares = std::exp(-kFar) * first * first + std::exp(-kFarther) * second * second;
    return 0.5 * draws_.cells() * (e[0] + e[1]) * squares;
  }

  void add_stretches(double low, double high) {
    for (int side = 0; side < kTurns; side += 2) {
      Vec start = clamp(ends_[side], low, high);
      const Vec stop = clamp(ends_[side + 1], low, high);
      for (int k = 0; k <= rule_.turns; ++k) {
        const Vec end = k < rule_.turns ? min(max(ends_[kTurns + k], start), stop) : stop;
        if (any(end > start)) add_piece(start, end);
        start = end;
      }
    }
  }

  void add_piece(Vec start, Vec stop) {
    const double first = least(start), all_in = -least(-start);
    const double last = -least(-stop), all_before = least(stop);
    for (int p = 0; p < rule_.panels; ++p) {
      const double left = rule_.edges[p], right = rule_.edges[p + 1];
      if (right <= first || left >= last) continue;
      const Vec low = clamp(start, left, right);
      const Vec length = max(clamp(stop, left, right) - low, Vec{});
      const Vec* e = draws_.heights() + cell_[p];
      const auto put = [&](const Node& own) {
        const Vec* w = own.weight;
        at_[count_] = own.at;
        mass_[count_++] = given_ ? w[0] : w[0] * e[0] + w[1] * e[1] + w[2] * e[2];
      };
      if (all_in <= left && right <= all_before) {
        for (int j = 0; j < rule_.points; ++j) put(whole_[p * rule_.points + j]);
      } else {
        for (int j = 0; j < rule_.points; ++j) put(node(p, j, low, length));
      }
    }
  }

  // Replaces each node by the response's value there.
  void evaluate() {
    Vec* at = at_.data();
    if (given_) {
      for (int i = 0; i < count_; ++i) {
        at[i] = max(normal_cdf(shift_ + width_ * at[i]) - atoms_, Vec{});
      }
      draws_.quantiles(at, count_);
    } else {
      draws_.from_h(at, count_);
    }
    warp_.apply(at, count_);
  }

  void add_nodes() {
    std::array<Vec, 3> sums = sums_;
    for (int i = 0; i < count_; ++i) add(at_[i], mass_[i], sums);
    sums_ = sums, count_ = 0;
  }

  // The powers are about a typical value, so that they cannot cancel.
  QUINN_INLINE void add(Vec y, Vec mass, std::array<Vec, 3>& sums) const {
    const Vec distance = y - centre_, moment = mass * distance;
    sums[0] += mass, sums[1] += moment, sums[2] += moment * distance;
  }

  const EachDraw& draws_;
  const Unwarp& warp_;
  const Rule rule_;
  const int window_;
  const bool given_;
  const int lowest_;
  std::vector<Vec> ends_;  // of the stretches below and above the window, and then the turns
  std::vector<int> cell_;  // of each panel
  std::vector<Node> whole_;
  std::vector<Vec> at_, mass_;
  int count_ = 0;
  Vec shift_ = {}, width_ = {}, atoms_ = {}, centre_ = {};
  std::array<Vec, 3> sums_ = {};
};

}  // namespace quinn
