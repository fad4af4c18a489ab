// The posterior of quinn.stan, with all but the scales' prior from the kernel.
functions {
  #include include/prior.stan

  // These are defined in bridge.hpp.
  int open_kernel(array[] int library_path, array[] int rows_path, array[] int maps_path,
                  array[] int sizes, real spread_floor, array[] int group, vector unit);
  real fused_log_density(vector z, vector log_t);
  real fused_log_lik(vector z, vector log_t);
}
data {
  #include include/prior_data.stan

  // Stan has no strings, so paths come as bytes. kernel.cpp describes the sizes and the files.
  array[4] int<lower=1> lengths;
  array[lengths[1]] int library_path;
  array[lengths[2]] int rows_path;
  array[lengths[3]] int sizes;
  array[lengths[4]] int maps_path;
}
transformed data {
  int opened = open_kernel(library_path, rows_path, maps_path, sizes, spread_floor, group, unit);
}
parameters {
  vector[P] z;
  vector[G] log_t;
}
model {
  log_t ~ log_scale(k);
  target += fused_log_density(z, log_t);
}
generated quantities {
  real log_lik = fused_log_lik(z, log_t);
}
