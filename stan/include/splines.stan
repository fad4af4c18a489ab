// The adaptive model's K quadratic B-splines, on K - 2 equal cells of [0, 1].

/** max(a, 0), in operations that Stan differentiates a whole matrix at a time. */
matrix positive_part(matrix a) {
  matrix[rows(a), cols(a)] half = 0.5 * a;
  return half + abs(half);
}

/**
 * Each B-spline's value.
 *
 * @param z Points in [0, 1]
 * @param K Number of splines
 * @return Matrix of rows(z) x K
 */
matrix spline_values(vector z, int K) {
  row_vector[K] centre = linspaced_row_vector(K, -0.5, K - 1.5);
  matrix[rows(z), K] distance = abs(rep_matrix((K - 2) * z, K) - rep_matrix(centre, rows(z)));
  return 0.5 * square(positive_part(1.5 - distance)) - 1.5 * square(positive_part(0.5 - distance));
}

/**
 * How far through each cell a point lies.
 *
 * @param z Points in [0, 1]
 * @param cells Number of cells
 * @return Matrix of rows(z) x cells: 0 before a cell and 1 after it
 */
matrix cell_positions(vector z, int cells) {
  matrix[rows(z), cells] t = rep_matrix(cells * z, cells)
                             - rep_matrix(linspaced_row_vector(cells, 0, cells - 1), rows(z));
  return positive_part(t) - positive_part(t - 1);
}

/**
 * Each B-spline's integral over an interval, summed cell by cell.
 *
 * @param z_lower Lower ends, in [0, 1]
 * @param z_upper Upper ends, in [z_lower, 1]
 * @param K Number of splines
 * @return Matrix of rows(z_lower) x K
 */
matrix spline_masses(vector z_lower, vector z_upper, int K) {
  int n = rows(z_lower);
  int cells = K - 2;
  matrix[n, cells] a = cell_positions(z_lower, cells);
  matrix[n, cells] b = cell_positions(z_upper, cells);
  // In a cell, the last spline alive is t^2 / 2, the first (1 - t)^2 / 2, and the three sum to one.
  matrix[n, cells] rising = (b - a) .* (square(a) + a .* b + square(b)) / 6;
  matrix[n, cells] falling = (b - a) .* (square(1 - a) + (1 - a) .* (1 - b) + square(1 - b)) / 6;
  matrix[K, K] place = identity_matrix(K) / cells;
  return falling * place[1 : cells] + (b - a - falling - rising) * place[2 : (cells + 1)]
         + rising * place[3 : K];
}
