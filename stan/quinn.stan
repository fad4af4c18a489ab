// QUINN (Xu and Reich): a spline density whose weights are a network's softmax output.
//
//   paper:     f(y | x) = sum_k theta_k(x) M_k(y)
//   adaptive:  f(y | x) = sum_k theta_k(x) M_k(G(r)) g(r) / s(x),  r = (y - mu(x)) / s(x)
functions {
  #include include/prior.stan
  #include include/network.stan
  #include include/student.stan
  #include include/splines.stan
  #include include/likelihood.stan
}
data {
  #include include/prior_data.stan

  int<lower=0, upper=1> adaptive;
  int<lower=1> N;
  int<lower=0, upper=N> N_exact; // these rows come first, and the rest are intervals
  int<lower=0> A;                // atoms
  int<lower=1> K;                // splines
  int<lower=1> L;                // hidden layers
  array[L + 2] int<lower=1> width;

  matrix[N, width[1]] x;
  vector<lower=0>[N] frequency;
  vector[N] y_lower;             // an exact row's value
  vector[N] y_upper;
  matrix[N, A] covers;
  vector[K] area;
  matrix[adaptive ? 0 : N, A + K] spline_matrix;
}
transformed data {
  int D = width[1];
  int M = N_exact;
  int skips = adaptive * (2 + A); // mu, log s and the atoms also have linear terms
  matrix[skips, width[L + 2]] skip_place = identity_matrix(width[L + 2])[1 : skips];
  // With this offset, zero logits give exactly the base distribution.
  matrix[adaptive * N, A + K] offsets = rep_matrix(append_col(zeros_row_vector(A), log(area)'),
                                                   adaptive * N);
}
parameters {
  vector[P] z;
  vector[G] log_t;
}
transformed parameters {
  real log_lik = 0;
  {
    vector[P] w = z .* unit .* group_scales(log_t)[group];
    matrix[N, width[L + 2]] out = network(x, w, width);
    if (!adaptive) {
      log_lik = dot_product(frequency, log_mixture(out, spline_matrix));
    } else {
      out += x * weight_block(w, P - D * skips + 1, D, skips) * skip_place;
      vector[N] mu = out[ : , 1];
      vector[N] s = scale_floor + exp(out[ : , 2]);
      matrix[N, A + K] u = out[ : , 3 : ] + offsets;
      vector[N] r = (y_lower - mu) ./ s;
      if (M > 0) {
        log_lik += dot_product(frequency[1 : M],
                               log_mixture(u[1 : M], exact_basis(r[1 : M], area, A))
                               + base_log_density(r[1 : M]) - log(s[1 : M]));
      }
      if (M < N) {
        vector[N] r_upper = (y_upper - mu) ./ s;
        matrix[N - M, A + K] b = interval_basis(r[(M + 1) : N], r_upper[(M + 1) : N], area,
                                                covers[(M + 1) : N]);
        log_lik += dot_product(frequency[(M + 1) : N], log_mixture(u[(M + 1) : N], b));
      }
    }
  }
}
model {
  z ~ std_normal();
  log_t ~ log_scale(k);
  target += log_lik;
}
