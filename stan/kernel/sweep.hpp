// Filters and smooths one series for predictions, with one posterior draw in each lane.
// The twins are Steps.forward and Steps.smoothed in Python.
#pragma once

#include <cstdint>
#include <vector>

#include "lanes.hpp"
#include "predictions.hpp"

namespace quinn {

// Arrays are row-major, with the draws last. `ends` holds each row's lower z-score, or NaN if it
// was not seen, and then its upper one. `found` gets each row's predicted score, its SD, and its
// innovation's mean and 1 less its variance.
struct Sweep {
  std::ptrdiff_t rows, states, draws;
  const double *gaps, *loadings, *rates, *sizes, *ends;
  double* found;
  std::vector<Vec> rate = {}, size = {}, decay = {}, along = {}, vector = {}, matrix = {};
  std::vector<Vec> gains = {};
  double gap = -1;

  // Goes through some rows in order, from a state that it updates. With `smoothing`, each row's
  // predicted score and SD are then replaced by those given all the other rows.
  void run(const std::int64_t* order, int count, int first, double* mean, double* explained,
           bool smoothing) {
    const int J = states;
    const auto read = [&](std::vector<Vec>& lanes, const double* from, int length) {
      lanes.resize(length);
      for (int i = 0; i < length; ++i) lanes[i] = load(from + i * draws, first, draws);
    };
    read(rate, rates, J), read(size, sizes, J), read(vector, mean, J);
    read(matrix, explained, J * J);
    decay.resize(J), along.resize(J), gains.resize(size_t(J) * (smoothing ? count : 1)), gap = -1;
    for (int t = 0; t < count; ++t) forward(order[t], first, &gains[size_t(J) * t * smoothing]);
    for (int i = 0; i < J; ++i) {
      store(vector[i], mean + i * draws, first, draws);
      for (int j = 0; j < J; ++j) {
        const Vec entry = matrix[std::max(i, j) * J + std::min(i, j)];
        store(entry, explained + (i * J + j) * draws, first, draws);
      }
    }
    vector.assign(J, Vec{}), matrix.assign(J * J, Vec{});
    for (int t = count * smoothing; t-- > 0;) backward(order[t], first, &gains[size_t(J) * t]);
  }

  double* place(int part, std::ptrdiff_t row) const { return found + (part * rows + row) * draws; }

  // Only the matrix's lower triangle is kept up. This multiplies it by a vector, into `along`.
  template <class T>
  QUINN_INLINE void multiply(const T* by) {
    for (int i = 0; i < states; ++i) {
      const Vec* line = &matrix[i * states];
      Vec total = line[i] * by[i];
      for (int j = 0; j < i; ++j) total += line[j] * by[j], along[j] += line[j] * by[i];
      along[i] = total;
    }
  }

  QUINN_INLINE void fade(std::ptrdiff_t row) {
    for (int i = 0; gaps[row] != gap && i < states; ++i) {
      decay[i] = gaps[row] < INFINITY ? exp_negative(-gaps[row] * rate[i]) : Vec{};
    }
    gap = gaps[row];
    for (int i = 0; i < states; ++i) {
      vector[i] *= decay[i];
      for (int j = 0; j <= i; ++j) matrix[i * states + j] *= decay[i] * decay[j];
    }
  }

  void forward(std::ptrdiff_t row, int first, Vec* gain) {
    const double *u = loadings + row * states, *low = ends + row * draws, *high = low + rows * draws;
    fade(row), multiply(u);
    Vec level = {}, left = splat(1), surprise = {}, known = {};
    for (int i = 0; i < states; ++i) level += u[i] * vector[i], left -= u[i] * along[i];
    const Vec spread = sqrt(left), to_unit = 1 / spread;
    for (int i = 0; i < states; ++i) gain[i] = (size[i] * u[i] - along[i]) * to_unit;
    if (low[0] == low[0]) {
      const Vec lower = load(low, first, draws), upper = load(high, first, draws);
      surprise = (lower - level) * to_unit, known = splat(1);
      for (int k = 0; k < kLanes; ++k) {
        if (lower[k] == upper[k]) continue;
        const Truncated own(surprise[k], (upper[k] - level[k]) * to_unit[k]);
        surprise[k] = own.mean, known[k] = own.known;
      }
      for (int i = 0; i < states; ++i) {
        vector[i] += gain[i] * surprise;
        for (int j = 0; j <= i; ++j) matrix[i * states + j] += known * gain[i] * gain[j];
      }
    }
    int part = 0;
    for (const Vec& each : {level, spread, surprise, known}) {
      store(each, place(part++, row), first, draws);
    }
  }

  // Here the vector and the matrix are the later rows' pull on the states, and their precision.
  void backward(std::ptrdiff_t row, int first, const Vec* gain) {
    const auto read = [&](int part) { return load(place(part, row), first, draws); };
    const double* u = loadings + row * states;
    const Vec spread = read(1), surprise = read(2), known = read(3), to_unit = 1 / spread;
    multiply(gain);
    Vec later = {}, told = {};
    for (int i = 0; i < states; ++i) later += vector[i] * gain[i], told += along[i] * gain[i];
    const Vec kept = 1 + known * told;
    store(read(0) + spread * (later + surprise * told) / kept, place(0, row), first, draws);
    store(spread * sqrt(1 - told / kept), place(1, row), first, draws);
    for (int i = 0; i < states; ++i) {
      vector[i] += u[i] * to_unit * (surprise - known * later);
      along[i] = known * to_unit * (kept * to_unit * (u[i] / 2) - along[i]);
      for (int j = 0; j <= i; ++j) matrix[i * states + j] += along[i] * u[j] + along[j] * u[i];
    }
    fade(row);
  }
};

}  // namespace quinn
