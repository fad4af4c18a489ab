// Evaluates each include's functions on fixed inputs.
functions {
  #include include/prior.stan
  #include include/network.stan
  #include include/base.stan
  #include include/splines.stan
  #include include/likelihood.stan
}
data {
  int N, K, P;
  vector[N] r, r_upper, k;
  matrix[N, 2] tails;
  vector[K] area;
  vector[P] w;
  array[4] int width;
  matrix[N, width[1]] x;
}
generated quantities {
  vector[N] probability = base_probability(r, tails);
  vector[N] log_density = base_log_density(r, tails);
  matrix[N, K] exact = exact_basis(r, tails, area, 0);
  matrix[N, K + 1] between = interval_basis(r, r_upper, tails, area, rep_matrix(1, N, 1));
  matrix[N, width[4]] outputs = network(x, w, rep_matrix(0, N, width[2]), width);
  vector[N] mixed = log_mixture(outputs, exact);
  real prior_change = log_scale_lpdf(x[ : , 1] | k) - log_scale_lpdf(x[ : , 2] | k);
}
