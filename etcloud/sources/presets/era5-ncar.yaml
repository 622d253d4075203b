# ERA5 as NSF NCAR keeps it: one field a file, named in capitals. Each total, or mean rate, is of
# the hour before its valid time, and counts downwards as positive.
insist: [m of water equivalent, W m**-2 s, W m**-2, kg m**-2 s**-1]
quirks:
  marks: [e5.oper.]
  best_name_only: true  # the groups accumu and meanflux hold the same fluxes
variables:
  et:
    names: [E, MER]
    scale: -1
    <<: &total {accumulated: 1}
  latent_heat_flux: {<<: *total, names: [SLHF, MSLHF], scale: -1}
  sensible_heat_flux: {<<: *total, names: [SSHF, MSSHF], scale: -1}
  net_shortwave: {<<: *total, names: [SSR, MSNSWRF], noise: 5}
  net_longwave: {<<: *total, names: [STR, MSNLWRF]}
  shortwave_down: {<<: *total, names: [SSRD, MSDWSWRF], noise: 5}
  longwave_down: {<<: *total, names: [STRD, MSDWLWRF]}
  precipitation: {<<: *total, names: [MTPR], sum_of: [LSP, CP], noise: 1}
  runoff: {<<: *total, names: [RO, MROR]}
  air_temperature:
    names: [VAR_2T]
    <<: &instant {stamp: instant}
  dewpoint_temperature: {<<: *instant, names: [VAR_2D]}
  surface_temperature: {<<: *instant, names: [SKT]}
  air_pressure: {<<: *instant, names: [SP]}
  eastward_wind: {<<: *instant, names: [VAR_10U], height: 10}
  northward_wind: {<<: *instant, names: [VAR_10V], height: 10}
  soil_moisture: {<<: *instant, names: [SWVL1], noise: 0.01}
