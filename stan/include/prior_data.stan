// Weight i is z[i] * unit[i] * t[group[i]]. Group G + 1 has t = 1.
int<lower=1> P;
int<lower=1> G;
array[P] int<lower=1, upper=G + 1> group;
vector<lower=0>[P] unit;
vector<lower=0>[G] k;

real<lower=0> spread_floor; // s(x) = spread_floor + exp(output)
