// The posterior of quinn.stan, with the likelihood and its gradient from the kernel.
functions {
  #include include/prior.stan

  // Both are defined in bridge.hpp.
  int open_kernel(array[] int library_path, array[] int rows_path, array[] int shape,
                  real scale_floor, array[] int group, vector unit);
  real fused_log_lik(vector z, vector scale);
}
data {
  #include include/prior_data.stan

  // Stan has no strings, so paths come as bytes. kernel.cpp describes the shape and the rows.
  array[3] int<lower=1> lengths;
  array[lengths[1]] int library_path;
  array[lengths[2]] int rows_path;
  array[lengths[3]] int shape;
}
transformed data {
  int opened = open_kernel(library_path, rows_path, shape, scale_floor, group, unit);
}
parameters {
  vector[P] z;
  vector[G] log_t;
}
model {
  target += -0.5 * dot_self(z);
  log_t ~ log_scale(k);
  target += fused_log_lik(z, group_scales(log_t));
}
generated quantities {
  real log_lik = fused_log_lik(z, group_scales(log_t));
}
