/**
 * Each row's log L, where L = sum_k theta_k b_k and theta = softmax(u).
 * The logits are not shifted: a double holds exp(u) up to |u| = 700.
 *
 * @param u Logits, one row for each observation
 * @param b What each output contributes to the row's likelihood, non-negative
 * @return Vector of length rows(u)
 */
vector log_mixture(matrix u, matrix b) {
  matrix[rows(u), cols(u)] e = exp(u);
  vector[cols(u)] ones = rep_vector(1, cols(u));
  return log(((e .* b) * ones) ./ (e * ones));
}

/**
 * b for exact rows, apart from the factor g(r) / s: M_k(G(r)), and zero for each atom.
 *
 * @param r Standardised responses
 * @param tails The base's parameters for each row
 * @param area Integral of each B-spline over [0, 1]
 * @param A Number of atoms
 * @return Matrix of rows(r) x (A + K)
 */
matrix exact_basis(vector r, matrix tails, data vector area, int A) {
  int K = rows(area);
  return spline_values(base_probability(r, tails), K)
         * append_col(rep_matrix(0, K, A), diag_matrix(inv(area)));
}

/**
 * b for intervals: 1 for each atom covered, then I_k(G(r_upper)) - I_k(G(r_lower)).
 * The part above r = 0 is measured from the top, since 1 - G would cancel there.
 *
 * @param r_lower Standardised lower ends
 * @param r_upper Standardised upper ends
 * @param tails The base's parameters for each row
 * @param area Integral of each B-spline over [0, 1]
 * @param covers Whether each row covers each atom
 * @return Matrix of rows(covers) x (cols(covers) + K)
 */
matrix interval_basis(vector r_lower, vector r_upper, matrix tails, data vector area,
                      data matrix covers) {
  int K = rows(area);
  matrix[K, cols(covers) + K] place = append_col(rep_matrix(0, K, cols(covers)),
                                                 diag_matrix(inv(area)));
  return append_col(covers, rep_matrix(0, rows(covers), K))
         + spline_masses(base_below(r_lower, tails), base_below(r_upper, tails), K) * place
         + spline_masses(base_above(r_upper, tails), base_above(r_lower, tails), K)
           * place[reverse(linspaced_int_array(K, 1, K))];
}
