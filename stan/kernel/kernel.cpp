// The fused log-likelihood: its value and every partial in one pass over the rows.
//
// It equals the likelihood of quinn.stan. The interface is C, so that
// the library is built for this CPU without touching Stan's own flags.
#include <cstdio>
#include <limits>
#include <memory>
#include <stdexcept>

#include "likelihood.hpp"
#include "network.hpp"
#include "team.hpp"

namespace quinn {
namespace {

enum class Kind { kFixed, kExact, kInterval };

// A row of ones, the inputs, then the fields of the rows' kind. The last vector is
// padded with copies of the last row, whose weight (the first field) is zero.
struct Tile {
  Kind kind;
  int vectors;
  std::vector<Vec> data;
};

// Sums are kept in Real within a chunk and in double across chunks. The chunks do not
// depend on the number of threads, so neither does the result.
constexpr int kChunkTiles = 256 / kTile;

struct Shape {
  int adaptive, atoms, exact, intervals, threads;
  std::vector<int> width;

  Shape(const int* v, int size)
      : adaptive(v[0]), atoms(v[1]), exact(v[2]), intervals(v[3]), threads(v[4]),
        width(v + 5, v + size) {}
  int skips() const { return adaptive ? 2 + atoms : 0; }
  int splines() const { return width.back() - atoms - 2 * adaptive; }
};

void read_tiles(std::FILE* file, Kind kind, int rows, int inputs, int fields,
                std::vector<Tile>& tiles) {
  const int columns = inputs + fields;
  std::vector<double> row(columns);
  for (int left = rows; left > 0; left -= kTile * kLanes) {
    const int count = std::min(left, kTile * kLanes), vectors = (count + kLanes - 1) / kLanes;
    Tile tile{kind, vectors, std::vector<Vec>((1 + columns) * kTile, splat(1))};
    for (int i = 0; i < vectors * kLanes; ++i) {
      if (i >= count) {
        row[inputs] = 0;
      } else if (std::fread(row.data(), sizeof(double), columns, file) != row.size()) {
        throw std::runtime_error("short file");
      }
      for (int c = 0; c < columns; ++c) tile.data[(1 + c) * kTile + i / kLanes][i % kLanes] = row[c];
    }
    tiles.push_back(std::move(tile));
  }
}

struct Worker {
  Network network;
  Likelihood likelihood;
  std::vector<Vec> sums;

  Worker(const Shape& shape, const Layout& layout, double floor)
      : network(layout), likelihood(shape.adaptive, shape.atoms, shape.splines(), floor),
        sums(layout.size) {}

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
  Kernel(const char* path, const Shape& shape, double floor)
      : layout_(shape.width, shape.skips()), weights_(layout_.size) {
    std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path, "rb"), std::fclose);
    if (!file) throw std::runtime_error("no file");
    const int d = layout_.inputs();
    if (shape.adaptive) {
      read_tiles(file.get(), Kind::kExact, shape.exact, d, 2, tiles_);
      read_tiles(file.get(), Kind::kInterval, shape.intervals, d, 4 + shape.atoms, tiles_);
    } else {
      read_tiles(file.get(), Kind::kFixed, shape.exact + shape.intervals, d,
                 1 + layout_.outputs(), tiles_);
    }
    chunks_ = (static_cast<int>(tiles_.size()) + kChunkTiles - 1) / kChunkTiles;
    partials_.resize(static_cast<size_t>(chunks_) * (layout_.size + 1));
    const int members = std::max(1, std::min(shape.threads, chunks_));
    for (int m = 0; m < members; ++m) workers_.emplace_back(shape, layout_, floor);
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
    if (!tame) return -std::numeric_limits<double>::infinity();
    team_->run();
    double value = 0;
    for (int c = 0; c < chunks_; ++c) {
      const double* partial = &partials_[static_cast<size_t>(c) * (size + 1)];
      for (int i = 0; i < size; ++i) gradient[i] += partial[i];
      value += partial[size];
    }
    return value;
  }

 private:
  void run_chunk(int member, int chunk) {
    typedef double Wide __attribute__((vector_size(kLanes * sizeof(double))));
    [[maybe_unused]] const FlushSubnormals flush;
    Worker& worker = workers_[member];
    Wide value = {};
    const size_t end = tiles_.size() * (chunk + 1) / chunks_;
    for (size_t t = tiles_.size() * chunk / chunks_; t < end; ++t) {
      const Tile& tile = tiles_[t];
      const Vec* x = tile.data.data();
      const Vec* row = x + (1 + layout_.inputs()) * kTile;
      Vec* out = worker.network.outputs();
      worker.network.forward(weights_.data(), x, tile.vectors);
      for (int v = 0; v < tile.vectors; ++v) {
        const Vec term = tile.kind == Kind::kFixed   ? worker.likelihood.fixed(out + v, row + v)
                         : tile.kind == Kind::kExact ? worker.likelihood.exact(out + v, row + v)
                                                     : worker.likelihood.interval(out + v, row + v);
        value += __builtin_convertvector(term, Wide);
      }
      worker.network.backward(weights_.data(), x, tile.vectors, worker.sums.data());
    }
    double* partial = &partials_[static_cast<size_t>(chunk) * (layout_.size + 1)];
    std::fill(partial, partial + layout_.size + 1, 0.0);
    worker.drain(partial);
    for (int i = 0; i < kLanes; ++i) partial[layout_.size] += value[i];
  }

  const Layout layout_;
  std::vector<Real> weights_;
  std::vector<Tile> tiles_;
  int chunks_;
  std::vector<double> partials_;  // for each chunk: the gradient, then the value
  std::vector<Worker> workers_;
  std::unique_ptr<Team> team_;
};

}  // namespace
}  // namespace quinn

extern "C" {

// Packs the rows in `path`, or returns null if it cannot.
//
// shape: adaptive (0 or 1), atoms, exact rows, interval rows, threads, then the
//   layers' widths from the inputs to the outputs.
// The file holds doubles, row after row: the exact rows, then the intervals.
//   Each row is its inputs followed by the fields that likelihood.hpp lists.
void* quinn_open(const char* path, const int* shape, int size, double floor) {
  try {
    return new quinn::Kernel(path, quinn::Shape(shape, size), floor);
  } catch (const std::exception&) {
    return nullptr;
  }
}

// Returns the log-likelihood and fills `gradient`, which is laid out like `weights`.
double quinn_evaluate(void* kernel, const double* weights, double* gradient) {
  return static_cast<quinn::Kernel*>(kernel)->evaluate(weights, gradient);
}

void quinn_close(void* kernel) { delete static_cast<quinn::Kernel*>(kernel); }
}
