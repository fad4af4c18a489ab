// Reads the binary files that Python writes, and packs their rows into tiles.
#pragma once

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <vector>

#include "dense.hpp"
#include "system.hpp"

namespace quinn {

class Reader {
 public:
  explicit Reader(const char* path) : file_(open_to_read(path), std::fclose) {
    if (!file_) throw std::system_error(errno, std::generic_category());
  }
  void fill(std::vector<double>& values) {
    if (std::fread(values.data(), sizeof(double), values.size(), file_.get()) != values.size()) {
      throw std::system_error(EIO, std::generic_category());
    }
  }
  std::vector<double> take(int count) {
    std::vector<double> values(count);
    fill(values);
    return values;
  }
  int whole() { return static_cast<int>(take(1)[0]); }

 private:
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

// A row of ones, the inputs, then the fields. The last vector is padded with copies of
// the last row, in which the fields that give it any weight are zero.
struct Tile {
  int vectors;
  std::vector<Vec> data;
};

// Appends the tiles of the file's next rows. The first `weights` fields carry a row's weight.
inline void read_tiles(Reader& file, int rows, int inputs, int fields, int weights,
                       std::vector<Tile>& tiles) {
  const int columns = inputs + fields;
  std::vector<double> row(columns);
  for (int left = rows; left > 0; left -= kTile * kLanes) {
    const int count = std::min(left, kTile * kLanes), vectors = (count + kLanes - 1) / kLanes;
    Tile tile{vectors, std::vector<Vec>((1 + columns) * kTile, splat(1))};
    for (int i = 0; i < vectors * kLanes; ++i) {
      if (i < count) {
        file.fill(row);
      } else {
        std::fill_n(&row[inputs], weights, 0.0);
      }
      Vec* place = &tile.data[kTile + i / kLanes];
      for (int c = 0; c < columns; ++c) place[c * kTile][i % kLanes] = row[c];
    }
    tiles.push_back(std::move(tile));
  }
}

}  // namespace quinn
