# What `etcloud compile` adds to the demo's job, so that every kernel is called as jobs call it.
sources:
  held:  {path: data/held.nc}           # 8-day composites on a daily axis
  short: {path: data/short.nc}          # one year only
  decades: {path: data/decades.nc}      # twelve years of a few cells

steps:
  rolling: {run: merge, products: &three [sfe, reanalysis, satellite], window: rolling, anomaly: none}
  lagged:  {run: merge, products: *three, method: eivd, window: seasonal, anomaly: climatology}
  uneven:  {run: merge, products: &uneven [reanalysis, satellite, short], anomaly: climatology}
  coarse:  {run: merge, products: &held [sfe, reanalysis, held], window: seasonal}
  median:  {run: merge, products: *three, method: median}
  mad:     {run: merge, products: *three, method: mad}
  raw:     {run: collocate, products: *three, anomaly: none}
  by_lags: {run: collocate, products: *three, method: eivd, confidence: 0.9, resamples: 20}
  checks:  {run: diagnose, products: *three}
  weights: {run: fit_weights, products: *held, window: seasonal}
  applied: {run: apply_weights, products: *held, weights: weights}
  parts:   {run: merge_components, total: rolling, transpiration: [plsh], soil_evaporation: [plsh]}
  plsh_1:  {run: plsh, version: 1, forcing: [weather, ndvi, maps], constants: {air_pressure: 100 kPa}}
  with_g:  {run: sfe, forcing: [weather], constants: {ground_heat_flux: 5}}
  by_paper: {run: three_t, forcing: [weather, ndvi]}
  trees:   {run: fit_correction, products: *three, observed: good_days, models: [trees]}
  by_trees: {run: apply_correction, products: *three, fit: trees}
  at_towers: {run: fit_tower_weights, products: *three, observed: good_days, folds: 2}
  by_towers: {run: apply_tower_weights, products: *three, weights: at_towers}
  calibrated:
    run: calibrate_plsh
    forcing: [good_days]
    constants: {ndvi: 0.5}
    chains: 4
    iterations: 200
    burn_in: 50
  sums:    {run: totals, data: rolling}
  trends:  {run: trend, data: decades, autocorrelation: true}
