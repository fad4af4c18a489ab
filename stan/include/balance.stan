/**
 * The standard normal z of one output's bias and linear terms, from the values e that are
 * sampled in their place.
 *
 * The data pin down the sum of these terms and the hidden units' share, so any move of a
 * unit needs a matching move here. Each z is its approximate conditional mean, given the
 * units, the scales and the terms before it, plus e conditional standard deviations.
 * The posterior is the same whatever the constants; good ones make it easier to sample.
 *
 * @param e Sampled values, one for each term
 * @param tau What multiplies each z to give its weight
 * @param pull The likelihood's slope in each weight when it and those before it are zero
 * @param coupling Lower triangular: how each weight lowers those slopes
 * @return z, having added the log Jacobian to the target
 */
vector balanced_jacobian(vector e, vector tau, vector pull, data matrix coupling) {
  vector[rows(e)] pivot = 1 + diagonal(coupling) .* square(tau);
  jacobian += -0.5 * sum(log(pivot));
  return mdivide_left_tri_low(add_diag(quad_form_diag(coupling, tau), 1),
                              tau .* pull + sqrt(pivot) .* e);
}
