// The fused log-likelihood: its value and every partial in one pass over the rows. Dependent rows
// take a pass before that, for their z-scores.
//
// It equals the likelihood of quinn.stan. The interface is C, so that
// the library is built for this CPU without touching Stan's own flags.
#include <memory>
#include <random>

#include "balance.hpp"
#include "constraints.hpp"
#include "copula.hpp"
#include "exposure.hpp"
#include "glide.hpp"
#include "likelihood.hpp"
#include "network.hpp"
#include "rows.hpp"
#include "logit_prior.hpp"
#include "scores.hpp"
#include "team.hpp"

namespace quinn {
namespace {

// Sums are kept in Real within a chunk and in double across chunks. The chunks do not
// depend on the number of threads, so neither does the result.
constexpr int kChunkTiles = 256 / kTile;

typedef double Wide __attribute__((vector_size(kLanes * sizeof(double))));

double total(const Wide& lanes) {
  double all = 0;
  for (int i = 0; i < kLanes; ++i) all += lanes[i];
  return all;
}

struct Sizes {
  Outputs outputs;
  int exact, intervals, dependence, threads;
  std::vector<Lookup> lookups;
  std::vector<int> width;

  Sizes(const int* v, int size) {
    const int* end = v + size;
    outputs = Outputs::read(v, end[-1]);
    exact = *v++, intervals = *v++, dependence = *v++, threads = *v++;
    for (int left = *v++; left > 0; --left) lookups.emplace_back(v);
    width.assign(v, end);
  }
};

struct Worker {
  Network network;
  std::vector<Exposure> exposures;  // one for each vector of a tile
  Likelihood likelihood;
  Scores scores;
  std::vector<Vec> sums, by_scores;  // the second is a tile of the copula's partials in the outputs

  Worker(const Sizes& sizes, const Layout& layout, double floor)
      : network(layout), exposures(kTile, {sizes.outputs, floor, kTile}),
        likelihood(sizes.outputs, floor), scores(sizes.outputs), sums(layout.dense),
        by_scores(layout.outputs() * kTile) {}

  // Adds the lanes of each partial to `gradient`, and clears them for the next chunk.
  void drain(double* gradient) {
    for (Vec& lanes : sums) {
      *gradient++ += sum(lanes);
      lanes = Vec{};
    }
  }
};

class Kernel {
 public:
  Kernel(const char* path, const Sizes& sizes, double floor)
      : adaptive_(sizes.outputs.adaptive), exposed_(sizes.outputs.exposed),
        copula_weights_(sizes.dependence),
        layout_(sizes.width, sizes.outputs.linear(), sizes.lookups, sizes.dependence),
        weights_(layout_.size), mapped_(layout_.size) {
    Reader file(path);
    const int d = layout_.columns();
    if (adaptive_) {
      read_tiles(file, sizes.exact, d, kLower + 1, 1, tiles_);
      exact_tiles_ = tiles_.size();
      read_tiles(file, sizes.intervals, d, kCovers + sizes.outputs.atoms, 1, tiles_);
    } else {
      read_tiles(file, sizes.exact + sizes.intervals, d, kBasis + layout_.outputs(), 1, tiles_);
    }
    if (sizes.dependence) copula_.emplace(file, sizes.dependence, sizes.exact, sizes.intervals);
    chunks_ = (static_cast<int>(tiles_.size()) + kChunkTiles - 1) / kChunkTiles;
    partials_.resize(static_cast<size_t>(chunks_) * (layout_.dense + 1));
    for (const Lookup& each : layout_.lookups) {
      kept_.emplace_back(tiles_.size() * each.height() * kTile);
    }
    const int members = std::max(1, std::min(sizes.threads, chunks_));
    for (int m = 0; m < members; ++m) workers_.emplace_back(sizes, layout_, floor);
    team_ = std::make_unique<Team>(members, chunks_, [this](int m, int c) { run_chunk(m, c); });
  }

  double evaluate(const double* weights, double* gradient) {
    const int size = layout_.size;
    std::fill(gradient, gradient + size, 0.0);
    bool tame = true;
    for (int i = 0; i < size; ++i) {
      tame &= std::fabs(weights[i]) < 1e8;
      weights_[i] = weights[i];
    }
    // Only a diverging trajectory gets here, and float could overflow on it.
    if (!tame) return -INFINITY;
    if (batch_) return next_batch(gradient);
    const double joined = copula_ ? dependence(weights, gradient) : 0;
    return joined + all_rows(gradient);
  }

  void use_batches(int rows, int seed) {
    batch_ = std::max(rows / (kTile * kLanes), 1);
    random_.seed(seed);
    order_.resize(tiles_.size());
    // A tile holds one kind of row, so each kind is drawn from its own.
    const size_t exact = exact_tiles_, others = tiles_.size() - exact;
    for (size_t t = 0; t < order_.size(); ++t) {
      order_[t] = t < exact ? random_() % exact : exact + random_() % others;
    }
  }

  void read_maps(const char* path) {
    Reader file(path);
    constraints_ = std::make_unique<Constraints>(file, layout_.size);
    logit_prior_ = std::make_unique<LogitPrior>(file, layout_);
    balance_ = std::make_unique<Balance>(file, layout_);
  }

  double density(const double* position, const double* multiplier, double* by_position,
                 double* by_log, double* log_lik) {
    double prior = 0;
    const double* held = constraints_->forward(position, prior);
    prior += balance_->forward(held, multiplier, mapped_.data());
    logit_prior_->forward(mapped_.data());
    *log_lik = evaluate(mapped_.data(), by_position);
    logit_prior_->backward(by_position);
    balance_->backward(held, multiplier, by_position, by_log);
    constraints_->backward(position, by_position);
    return std::isfinite(*log_lik) ? prior + *log_lik : *log_lik;
  }

  void balance(const double* position, const double* multiplier, double* weights) {
    double prior = 0;
    balance_->forward(constraints_->forward(position, prior), multiplier, weights);
  }

 private:
  Vec* kept(size_t lookup, size_t tile) {
    return &kept_[lookup][tile * layout_.lookups[lookup].height() * kTile];
  }

  double dependence(const double* weights, double* gradient) {
    scoring_ = true;
    team_->run();
    scoring_ = false;
    [[maybe_unused]] const FlushSubnormals flush;
    const int own = layout_.size - copula_weights_;
    return copula_->run(weights + own, gradient + own);
  }

  double all_rows(double* gradient) {
    team_->run();
    const int dense = layout_.dense;
    double value = 0;
    for (int c = 0; c < chunks_; ++c) {
      const double* partial = &partials_[static_cast<size_t>(c) * (dense + 1)];
      for (int i = 0; i < dense; ++i) gradient[i] += partial[i];
      value += partial[dense];
    }
    // A chunk's own copy of a table would cost as much as the table is large.
    for (size_t t = 0; t < tiles_.size(); ++t) scatter(t, gradient);
    return value;
  }

  // Takes the tiles in a new order on each pass, and scales their sum up to all the rows.
  double next_batch(double* gradient) {
    [[maybe_unused]] const FlushSubnormals flush;
    const size_t n = order_.size();
    Wide value = {};
    for (int i = 0; i < batch_; ++i, cursor_ = (cursor_ + 1) % n) {
      std::swap(order_[cursor_], order_[cursor_ + random_() % (n - cursor_)]);
      run_tile(workers_[0], order_[cursor_], value);
      scatter(order_[cursor_], gradient);
    }
    workers_[0].drain(gradient);
    const double scale = static_cast<double>(n) / batch_;
    for (int i = 0; i < layout_.size; ++i) gradient[i] *= scale;
    return scale * total(value);
  }

  void run_chunk(int member, int chunk) {
    [[maybe_unused]] const FlushSubnormals flush;
    Wide value = {};
    const size_t end = tiles_.size() * (chunk + 1) / chunks_;
    for (size_t t = tiles_.size() * chunk / chunks_; t < end; ++t) {
      scoring_ ? score_tile(workers_[member], t) : run_tile(workers_[member], t, value);
    }
    if (scoring_) return;
    double* partial = &partials_[static_cast<size_t>(chunk) * (layout_.dense + 1)];
    std::fill(partial, partial + layout_.dense, 0.0);
    workers_[member].drain(partial);
    partial[layout_.dense] = total(value);
  }

  int ends(size_t t) const { return t < exact_tiles_ ? 1 : 2; }

  // Runs the network, and finds the rows' ends in their bases. Returns the rows' fields.
  const Vec* forward(Worker& worker, size_t t) {
    const Tile& tile = tiles_[t];
    const Vec* row = tile.data.data() + (1 + layout_.columns()) * kTile;
    Vec* out = worker.network.outputs();
    worker.network.forward(weights_.data(), tile.data.data(), tile.vectors);
    for (int v = 0; exposed_ && v < tile.vectors; ++v) worker.exposures[v].forward(out + v);
    if (adaptive_) worker.likelihood.locate(out, row, tile.vectors, ends(t));
    return row;
  }

  // Calls take(v, end, z) with each end's z-score, while the worker's Scores still hold it.
  template <class Take>
  QUINN_INLINE void each_score(Worker& worker, size_t t, Take take) {
    for (int v = 0; v < tiles_[t].vectors; ++v) {
      worker.scores.set(worker.network.outputs() + v);
      for (int end = 0; end < ends(t); ++end) {
        const Base<Vec>& base = worker.likelihood.base(v * ends(t) + end);
        take(v, end, worker.scores.at(base, copula_->under[end][t * kTile + v]));
      }
    }
  }

  void score_tile(Worker& worker, size_t t) {
    forward(worker, t);
    each_score(worker, t, [&](int v, int end, Vec z) { copula_->z[end][t * kTile + v] = z; });
  }

  // Turns the copula's partials in the z-scores into those in the outputs.
  void pull_scores(Worker& worker, size_t t) {
    std::fill(worker.by_scores.begin(), worker.by_scores.end(), Vec{});
    Vec by_h[2];
    each_score(worker, t, [&](int v, int end, Vec) {
      Vec* by_out = &worker.by_scores[v];
      by_h[end] = worker.scores.backward(copula_->z[end][t * kTile + v], by_out);
      if (end + 1 == ends(t)) worker.likelihood.through_base(v, ends(t), by_h, by_out);
    });
  }

  void run_tile(Worker& worker, size_t t, Wide& value) {
    const Tile& tile = tiles_[t];
    const Vec *x = tile.data.data(), *row = forward(worker, t);
    Vec* out = worker.network.outputs();
    if (copula_) pull_scores(worker, t);
    // This pass waits on arithmetic, so the next tile can come from memory meanwhile.
    const std::vector<Vec>& next = tiles_[t + 1 < tiles_.size() ? t + 1 : 0].data;
    const size_t share = next.size() / kTile;
    for (int v = 0; v < tile.vectors; ++v) {
      prefetch(&next[v * share], share);
      const Vec term = !adaptive_         ? worker.likelihood.fixed(out + v, row + v)
                       : t < exact_tiles_ ? worker.likelihood.exact(out + v, row + v, v)
                                          : worker.likelihood.interval(out + v, row + v, v);
      value += __builtin_convertvector(term, Wide);
    }
    for (int o = 0; copula_ && o < layout_.outputs(); ++o) {
      for (int v = 0; v < tile.vectors; ++v) out[o * kTile + v] += worker.by_scores[o * kTile + v];
    }
    for (int v = 0; exposed_ && v < tile.vectors; ++v) worker.exposures[v].backward(out + v);
    worker.network.backward(weights_.data(), x, tile.vectors, worker.sums.data());
    for (size_t k = 0; k < kept_.size(); ++k) {
      layout_.lookups[k].keep(x, out, worker.network.first_sums(), tile.vectors, kept(k, t));
    }
  }

  void scatter(size_t t, double* gradient) {
    for (size_t k = 0; k < kept_.size(); ++k) {
      layout_.lookups[k].scatter(tiles_[t].data.data(), kept(k, t), tiles_[t].vectors, gradient);
    }
  }

  const bool adaptive_, exposed_;
  const int copula_weights_;
  const Layout layout_;
  std::vector<Real> weights_;
  std::vector<double> mapped_;
  std::unique_ptr<Constraints> constraints_;
  std::unique_ptr<LogitPrior> logit_prior_;
  std::unique_ptr<Balance> balance_;
  std::optional<Copula> copula_;
  bool scoring_ = false;  // whether the team's pass is the one for z-scores
  std::vector<Tile> tiles_;
  size_t exact_tiles_ = 0;
  int chunks_;
  std::vector<double> partials_;  // for each chunk: the dense gradient, then the value
  std::vector<std::vector<Vec>> kept_;  // for each lookup: every row's partials
  std::vector<Worker> workers_;
  std::unique_ptr<Team> team_;
  int batch_ = 0;  // tiles, or 0 for all
  std::vector<size_t> order_;
  size_t cursor_ = 0;
  std::mt19937 random_;
};

// Returns what `work` does. If that throws, it returns zero and leaves the reason in errno.
template <class Work>
auto or_errno(Work work) -> decltype(work()) {
  try {
    return work();
  } catch (const std::system_error& error) {
    errno = error.code().value();
  } catch (const std::exception&) {
    errno = ENOMEM;
  }
  return {};
}

}  // namespace
}  // namespace quinn

extern "C" {

// Packs the rows in `path`, or returns null and sets errno.
//
// sizes: what Outputs reads, exact rows, interval rows, the Copula's weights, threads, lookups, what
//   each Lookup reads, then the layers' widths from the inputs to the outputs.
// The file holds doubles, row after row: the exact rows, then the intervals.
//   Each row is its inputs, its level in each lookup, and the fields that likelihood.hpp lists.
//   What any Copula reads comes last.
void* quinn_open(const char* path, const int* sizes, int size, double floor) {
  using namespace quinn;
  return or_errno([&] { return new Kernel(path, Sizes(sizes, size), floor); });
}

// Returns the log-likelihood and fills `gradient`, which is laid out like `weights`.
double quinn_evaluate(void* kernel, const double* weights, double* gradient) {
  return static_cast<quinn::Kernel*>(kernel)->evaluate(weights, gradient);
}

// Reads what quinn_density needs: the constants that constraints.hpp, logit_prior.hpp and
// balance.hpp describe, in that order. Returns 0 and sets errno if it cannot.
int quinn_maps(void* kernel, const char* path) {
  return quinn::or_errno([&] { return static_cast<quinn::Kernel*>(kernel)->read_maps(path), 1; });
}

// Returns the log density of a position, given what multiplies each z to give its weight. Fills
// the partials in the position and in the multipliers' logarithms, and the log-likelihood alone.
double quinn_density(void* kernel, const double* position, const double* multiplier,
                     double* by_position, double* by_log, double* log_lik) {
  return static_cast<quinn::Kernel*>(kernel)->density(position, multiplier, by_position, by_log,
                                                      log_lik);
}

// Fills each z times its multiplier, for a position in the balanced coordinates.
void quinn_balance(void* kernel, const double* position, const double* multiplier,
                   double* weights) {
  static_cast<quinn::Kernel*>(kernel)->balance(position, multiplier, weights);
}

// Moves a position, z followed by log t, and its velocity, as glide.hpp describes.
double quinn_glide(void* kernel, int weights, int scales, int steps, double step, double error,
                   const int* group, const double* unit, const double* firmness,
                   const double* width, double* position, double* velocity, double* squares) {
  quinn::Posterior density(*static_cast<quinn::Kernel*>(kernel), weights, scales, group, unit,
                           firmness);
  return quinn::glide(density, steps, step, error, width, position, velocity, squares);
}

// Draws a bootstrap sample of the rows, and makes each later call estimate its likelihood from a
// random batch of about so many. Both take whole tiles, so the file's rows must be shuffled.
void quinn_use_batches(void* kernel, int rows, int seed) {
  static_cast<quinn::Kernel*>(kernel)->use_batches(rows, seed);
}

void quinn_close(void* kernel) { delete static_cast<quinn::Kernel*>(kernel); }
}
