// QUINN (Xu and Reich): a spline density whose weights are a network's softmax output.
//
//   paper:     f(y | x) = sum_k theta_k(x) M_k(y)
//   adaptive:  f(y | x) = sum_k theta_k(x) M_k(G(r)) g(r) / s(x),  r = (y - mu(x)) / s(x)
functions {
  #include include/prior.stan
  #include include/constraints.stan
  #include include/balance.stan
  #include include/logit_prior.stan
  #include include/network.stan
  #include include/lookups.stan
  #include include/base.stan
  #include include/stretch.stan
  #include include/exposure.stan
  #include include/splines.stan
  #include include/likelihood.stan
  #include include/copula.stan
  #include include/series.stan
}
data {
  #include include/prior_data.stan

  int<lower=0, upper=1> adaptive;
  int<lower=0, upper=1> directed; // see stretch.stan
  int<lower=0, upper=1> exposed;  // see exposure.stan; the next three are for that case
  int<lower=0, upper=1> counts;
  int<lower=0, upper=1> directions;
  int log_centre;
  int<lower=1> N;
  int<lower=0, upper=N> N_exact; // these rows come first, and the rest are intervals
  int<lower=0> A;                // atoms
  int<lower=1> K;                // splines
  int<lower=1> L;                // hidden layers
  array[L + 2] int<lower=1> width;

  matrix[N, width[1]] x;
  vector[N] frequency;           // negative for the chance of outlasting an entry
  vector[N] y_lower;             // an exact row's value
  vector[N] y_upper;
  matrix[N, A] covers;
  vector[K] area;
  matrix[adaptive ? 0 : N, A + K] spline_matrix;

  // Tables of weights, after the network's own. Their rows add to the outputs that have linear
  // terms, then to mu's slope in some inputs, and then to all the first layer's sums or to none.
  int<lower=0> C;
  array[C] int<lower=1> n_levels;
  array[C] int<lower=0> n_slopes;
  array[C] int<lower=0> n_units;
  array[sum(n_slopes)] int<lower=1, upper=width[1]> slope_input;
  array[C, N] int<lower=1> level;

  // Dependent rows, as copula.stan and series.stan describe. The last weights set each component's
  // range, then each one's share, and for a series the correlation of shocks. A map has one
  // component, whose `limits` are the range's least and greatest logarithms and the greatest share.
  int<lower=0, upper=1> series;
  int<lower=0, upper=1> map;
  int<lower=1> near;
  int<lower=0> n_components;
  int<lower=0> n_states;
  matrix[n_components, 3] limits;
  array[n_states] int<lower=1, upper=n_components> component;
  array[(series + map) * N, 2] int<lower=0, upper=A> under; // how many atoms lie below each end
  array[series * N] int<lower=1, upper=N> sequence;
  vector[series * N] gap;
  array[series * N] int<lower=1, upper=N> occasion;
  array[series * N] vector[n_states] loading;
  array[map * N, near] int<lower=1, upper=N> neighbour;
  array[map * N] matrix[near + 1, near + 1] distance;

  // Weights that have a sign or are fixed, as constraints.stan describes.
  int<lower=0> H;
  array[H] int<lower=1, upper=P> held_place;
  vector[H] held_sign;
  vector[H] held_constant;
  real<lower=0> softness;

  vector<lower=0>[P] cubic; // a weight gains this times its cube, which gives it heavy tails

  // logit_prior.stan describes these. They cover the S outputs that set the shape.
  int<lower=0> S;
  matrix[S, 2] probe;
  array[2] matrix[2, S] removal;
  vector[S] bias_mean;
  real tail_cap;
  real<lower=0> cap_sharpness;
  array[adaptive * (1 + width[L + 1]), S] int<lower=1, upper=P> shape_place;

  // The first J outputs' biases and linear terms are sampled as balance.stan describes.
  int<lower=0> J;
  int<lower=0> N_anchor;
  matrix[N_anchor, width[1]] anchor;
  array[J, 1 + width[1]] int<lower=1, upper=P> place;
  array[J] vector[1 + width[1]] centre;
  array[J] matrix[1 + width[1], 1 + width[1]] coupling;
  array[J] matrix[1 + width[1], N_anchor] response;
}
transformed data {
  int D = width[1];
  int M = N_exact;
  // The adaptive model's outputs: mu, log s, A + K logits, the logarithms of the base's two
  // parameters, and any two of the stretch. The paper's model has the logits alone.
  int location = 1;
  int spread = 2;
  int first_logit = 3;
  int first_tail = first_logit + A + K;
  int linear = adaptive * (spread + A); // mu, log s and the atoms also have linear terms
  matrix[linear, width[L + 2]] linear_place = identity_matrix(width[L + 2])[1 : linear];
  int last_dense = P - 2 * n_components - series;
  for (c in 1 : C) {
    last_dense -= (linear + n_slopes[c] + n_units[c]) * n_levels[c];
  }
  // With this offset, zero logits give exactly the base distribution.
  matrix[adaptive * N, A + K] offsets = rep_matrix(append_col(zeros_row_vector(A), log(area)'),
                                                   adaptive * N);
  matrix[N, 2] y_ends = append_col(y_lower, y_upper);
  array[2] matrix[size(under), A] passed; // whether each atom lies below each end
  for (i in 1 : size(under)) {
    for (j in 1 : A) {
      passed[1, i, j] = j <= under[i, 1];
      passed[2, i, j] = j <= under[i, 2];
    }
  }
}
parameters {
  vector[P] z;
  vector[G] log_t;
}
transformed parameters {
  real log_lik = 0;
  real log_prior = -0.5 * dot_self(z);
  {
    vector[P] tau = unit .* group_scales(log_t)[group];
    vector[P] e = z;
    e[held_place] = constrained(z[held_place], held_sign, held_constant, softness);
    vector[P] w = e .* tau;
    w = w + cubic .* w .* square(w);
    if (J > 0) {
      for (j in 1 : J) {
        w[place[j]] = zeros_vector(1 + D);
      }
      matrix[N_anchor, width[L + 2]] share = network(anchor, w, rep_matrix(0, N_anchor, width[2]),
                                                     width);
      for (j in 1 : J) {
        vector[1 + D] pull = centre[j] - response[j] * share[ : , j];
        vector[1 + D] terms = balanced_jacobian(e[place[j]], tau[place[j]], pull, coupling[j]);
        log_prior += 0.5 * (dot_self(e[place[j]]) - dot_self(terms));
        w[place[j]] = terms .* tau[place[j]];
      }
    }
    if (adaptive) {
      matrix[size(shape_place), S] block;
      for (j in 1 : rows(block)) {
        block[j] = w[shape_place[j]]';
      }
      matrix[rows(block), S] conditioned = condition_logits(block, probe, removal, bias_mean);
      conditioned = cap_tails(conditioned, tail_cap, cap_sharpness);
      for (j in 1 : rows(block)) {
        w[shape_place[j]] = conditioned[j]';
      }
    }
    matrix[N, linear] shifts = rep_matrix(0, N, linear);
    matrix[N, width[2]] to_units = rep_matrix(0, N, width[2]);
    int start = last_dense + 1;
    for (c in 1 : C) {
      int height = linear + n_slopes[c] + n_units[c];
      matrix[N, height] entries = looked_up(w, start, height, n_levels[c], level[c]);
      start += height * n_levels[c];
      if (adaptive) {
        shifts += entries[ : , 1 : linear];
      }
      for (j in 1 : n_slopes[c]) {
        int input = slope_input[sum(head(n_slopes, c - 1)) + j];
        shifts[ : , location] = shifts[ : , location] + entries[ : , linear + j] .* x[ : , input];
      }
      if (n_units[c] > 0) {
        to_units += entries[ : , (height - n_units[c] + 1) : height];
      }
    }
    matrix[N, width[L + 2]] out = network(x, w, to_units, width);
    if (!adaptive) {
      log_lik = dot_product(frequency, log_mixture(out, spline_matrix));
    } else {
      out += (x * weight_block(w, last_dense - D * linear + 1, D, linear) + shifts) * linear_place;
      vector[N] mu = out[ : , location];
      vector[N] s = spread_floor + exp(out[ : , spread]);
      matrix[N, A + K] u = out[ : , first_logit : (first_tail - 1)] + offsets;
      matrix[N, 2] tails = exp(out[ : , first_tail : (first_tail + 1)]);
      if (exposed && A > 0) {
        // The atom's output is the logarithm of an event's size.
        vector[N] odds = zero_log_odds(mu + counts * log_centre - u[ : , 1]);
        u[ : , 1] = odds + log(exp(u[ : , 2 : ]) * rep_vector(1, K));
        mu += log1p_exp(odds);
      }
      if (counts) {
        vector[N] expected = poisson_mean(out[ : , location] + log_centre, mu + log_centre,
                                          directions);
        s = spread_floor + count_excess(expected, exp(out[ : , spread]));
      }
      if (exposed) {
        mu -= skew_allowance(s);
      }
      matrix[N, 2] ends = (y_ends - mu * ones_row_vector(2)) ./ (s * ones_row_vector(2));
      vector[N] log_slope = -log(s);
      for (end in 1 : (2 * directed)) {
        matrix[N, 2] inner = unstretched(ends[ : , end], out[ : , (first_tail + 2) : ]);
        ends[ : , end] = inner[ : , 1];
        log_slope += (end == 1) * inner[ : , 2];
      }
      vector[N] r = ends[ : , 1];
      vector[N] r_upper = ends[ : , 2];
      if (M > 0) {
        log_lik += dot_product(frequency[1 : M],
                               log_mixture(u[1 : M], exact_basis(r[1 : M], tails[1 : M], area, A))
                               + base_log_density(r[1 : M], tails[1 : M]) + log_slope[1 : M]);
      }
      if (M < N) {
        matrix[N - M, A + K] b = interval_basis(r[(M + 1) : N], r_upper[(M + 1) : N],
                                                tails[(M + 1) : N], area, covers[(M + 1) : N]);
        log_lik += dot_product(frequency[(M + 1) : N], log_mixture(u[(M + 1) : N], b));
      }
      if (series || map) {
        array[2, N] real below;
        for (end in 1 : 2) {
          vector[N] own = cumulative(u, ends[ : , end], tails, area, passed[end]);
          // Reading an element would make Stan differentiate the whole network one at a time.
          for (i in 1 : N) {
            below[end, i] = sum(segment(own, i, 1));
          }
        }
        matrix[N, 2] z_ends = scores(below, M);
        vector[N] a = z_ends[ : , 1];
        vector[N] b = z_ends[ : , 2];
        matrix[N, 2 + 2 * series] predicted;
        if (series) {
          predicted = filtered(a, b, M, segment(w, P - 2 * n_components, 2 * n_components), limits,
                               component, sequence, gap, loading);
          log_lik += shared_shocks(predicted[ : , 3 : 4], 0.999 * inv_logit(w[P]), sequence,
                                   occasion);
        } else {
          real range = exp(limits[1, 1] + (limits[1, 2] - limits[1, 1]) * inv_logit(w[P - 1]));
          predicted = kriged(a, b, M, range, limits[1, 3] * inv_logit(w[P]), neighbour, distance);
        }
        log_lik += copula_term(a, b, M, predicted);
      }
    }
  }
}
model {
  log_t ~ log_scale(k);
  target += log_prior + log_lik;
}
